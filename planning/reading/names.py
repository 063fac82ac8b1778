"""The usual names of columns. Within a role, the earlier name wins."""

import re
import unicodedata

ROLES = {
    "date": "date salesdate saledate transactiondate invoicedate orderdate businessdate datetime timestamp weekstart"
    " weekstarting weekending datum fecha data ds dt period day week month tag jour woche",
    "item": "item itemid itemno itemnumber itemnbr itemcode sku skuid product productid productno productcode article"
    " articleno articlenumber stockcode partno partnumber material ean upc barcode uniqueid artikel artikelnr"
    " artikelnummer produkt produit producto articulo produto itemname productname itemdescription productdescription"
    " code name description id",
    "store": "store storeid storeno storenbr storename shop shopid location branch site outlet warehouse filiale"
    " magasin tienda storecode storenumber shopcode branchcode",
    "sales": "sales unitssold unitsales quantitysold qtysold soldqty soldunits salesunits salesqty salesquantity sold"
    " sale quantity qty netqty units absatz verkauft verkauf menge ventes vente quantite ventas venda vendas cantidad"
    " demand y",
    "closing_stock": "closingstock closinginventory closingbalance closing endingstock endinginventory endstock"
    " endinventory stockend endofdaystock eodstock remainingstock stockleft leftover endbestand stockfinal closingqty",
    "opening_stock": "openingstock openinginventory openingbalance opening beginningstock beginninginventory"
    " startstock startingstock startinventory startinginventory stockstart anfangsbestand stockinitial stockinicial",
    "stock": "stock stockonhand onhand onhandqty qtyonhand soh inventory inventorylevel stocklevel stockqty bestand"
    " lagerbestand estoque existencias inventario currentstock stockqtyonhand",
    "in_stock": "instock isinstock instockflag available isavailable availability onshelf",
    "sold_out": "soldout issoldout stockout isstockout stockoutflag outofstock isoutofstock oos ausverkauft",
    "received": "received receipts delivered deliveries delivery unitsreceived qtyreceived",
    "closed": "closed isclosed shopclosed storeclosed geschlossen",
    "open": "open isopen shopopen storeopen",
    "price": "price unitprice sellingprice sellprice saleprice salesprice retailprice preis verkaufspreis prix precio"
    " preco",
    "cost": "cost unitcost costprice purchaseprice buyprice einkaufspreis kosten cout coste costo",
    "holding": "holding holdingcost holdingcosts carryingcost storagecost holdingcostperyear annualholdingcost"
    " holdingcostperweek holdingcostperday",
    "lead_time": "leadtime leadtimeperiods lead lieferzeit leadtimedays leadtimeweeks leadtimemonths",
    "on_order": "onorder openorders intransit qtyonorder onorderqty",
    "order_every": "orderevery reviewperiod ordercycle orderinterval ordereverydays ordereveryweeks reviewperioddays",
    "case_pack": "casepack packsize casesize unitspercase caseqty casequantity ordermultiple packqty",
    "min_order": "minorder minimumorder moq minorderqty minimumorderquantity minimumorderqty minorderquantity",
    "service": "service servicelevel fillrate targetfillrate",
}
NAMES = {name: (role, rank) for role, names in ROLES.items() for rank, name in enumerate(names.split())}
"""The role of each usual heading's key, and its rank within that role."""
STOCKS = "closing_stock", "opening_stock", "stock", "in_stock", "sold_out"
"""The roles that say when the shelf was empty."""
TERMS = "price", "cost", "holding", "lead_time", "on_order", "order_every", "case_pack", "min_order", "service"
NUMERIC = "sales", "closing_stock", "opening_stock", "stock", "received", "price", "cost", "holding", "on_order"
"""The roles whose numbers can show a file's decimal mark."""

WEAK_SALES = "demand", "y"
"""These name the sales only where no other column does."""
TOTALS = frozenset({"total", "totals", "grandtotal", "totalsales", "subtotal", "sum", "summe", "gesamt"})
NO_ITEMS = TOTALS | {"weekday", "dayofweek", "year", "weekend", "holiday", "isholiday", "index", "unnamed0", "level0"}
"""The headings that are no items, in a file with a column for each item."""

_MONTHS = "january february march april may june july august september october november december"
MONTHS = frozenset(name[:length] for name in _MONTHS.split() for length in (3, 9))

YES = frozenset({"true", "t", "yes", "y", "x", "ja", "j", "wahr", "oui", "vrai", "si", "verdadero"})
NO = frozenset({"false", "f", "no", "n", "nein", "falsch", "non", "faux", "falso"})
IN_STOCK = frozenset({"instock", "in", "available", "ok"})
SOLD_OUT = frozenset({"outofstock", "out", "soldout", "stockout", "oos", "unavailable"})


def key(heading: str) -> str:
    """A heading's letters and digits: `Closing stock (units)` and `ClosingStock` are both `closingstock`."""
    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", heading[:200]) or heading
    return "".join(letter for letter in unicodedata.normalize("NFKD", bare.casefold()) if letter.isalnum())


def role_of(heading: str) -> str:
    """The role that a heading usually has, or an empty string."""
    role, _ = NAMES.get(key(heading), ("", 0))
    return role


def time_unit(heading: str) -> str | None:
    """The unit of time that a heading mentions: day, week, month, year or None."""
    found = re.search("day|daily|week|month|year|annual", heading.casefold())
    return found and {"daily": "day", "annual": "year"}.get(found[0], found[0])
