"""The usual names of columns. Within a role, the earlier name wins."""

import re
import unicodedata
from functools import lru_cache

ROLES = {
    "date": "date salesdate saledate transactiondate invoicedate orderdate businessdate datetime timestamp weekstart"
    " weekstarting weekending datum fecha data ds dt dateofsale solddate purchasedate createdat datecreated"
    " orderedat period day week month tag jour woche weeknumber weekno",
    "item": "item itemid itemno itemnumber itemnbr itemcode sku skuid product productid productno productcode article"
    " articleno articlenumber stockcode partno partnumber material ean upc barcode uniqueid artikel artikelnr"
    " artikelnummer lineitemsku variantsku productvariantsku productsku itemsku skucode sellersku merchantsku"
    " productnumber inventoryitemcode plu gtin asin produkt produit producto articulo produto itemname productname"
    " lineitemname producttitle itemtitle menuitem productservice itemdescription productdescription items products"
    " code name description id",
    "store": "store storeid storeno storenbr storename shop shopid location branch site outlet warehouse filiale"
    " magasin tienda storecode storenumber shopcode branchcode storelocation locationname locationid"
    " branchid branchname outletid outletname shopname warehouseid centerid centreid",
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
    " preco priceeach priceperunit itemprice lineitemprice productprice unitsellingprice sellingpriceperunit"
    " unitamount checkoutprice einzelpreis prixunitaire preciounitario vk vkpreis",
    "cost": "cost unitcost costprice purchaseprice buyprice einkaufspreis kosten cout coste costo costperunit"
    " costperitem ek ekpreis costpercase",
    "holding": "holding holdingcost holdingcosts carryingcost storagecost holdingcostperyear annualholdingcost"
    " holdingcostperweek holdingcostperday",
    "lead_time": "leadtime leadtimeperiods lead lieferzeit leadtimedays leadtimeweeks leadtimemonths leadtimewks"
    " leadtimeindays leadtimeinweeks",
    "on_order": "onorder openorders intransit qtyonorder onorderqty",
    "order_every": "orderevery reviewperiod ordercycle orderinterval ordereverydays ordereveryweeks reviewperioddays",
    "case_pack": "casepack packsize casesize unitspercase caseqty casequantity ordermultiple packqty vpe"
    " verpackungseinheit",
    "min_order": "minorder minimumorder moq minorderqty minimumorderquantity minimumorderqty minorderquantity"
    " mindestbestellmenge",
    "service": "service servicelevel fillrate targetfillrate",
    "shelf_life": "shelflife shelflifedays shelflifeweeks shelflifemonths shelflifeindays shelflifeinweeks"
    " shelflifeperiods shelflifehours totalshelflife productlife haltbarkeit dureedevie vidautil",
    "waste_cost": "wastecost wastecostperunit disposalcost disposalcostperunit entsorgungskosten",
    "promotion": "promotion promo onpromotion onpromo ispromo ispromotion promoflag promotionflag promoactive"
    " promotionapplied promoapplied promoted promotions holidaypromotion promotionname promoname promotiontype"
    " promotype promotionid promotionids promoid onsale onoffer offer specialoffer deal aktion promocion promocao"
    " campaign featured isfeatured isfeaturedsku feature emailerforpromotion discountapplied discounted isdiscounted"
    " lineitemdiscount discount discounts discountpct discountpercent discountpercentage discountrate discountamount"
    " itempromotiondiscount markdown rabatt remise descuento promocode couponcode discountcode",
    "supplier": "supplier suppliername vendor vendorname lieferant fournisseur proveedor fornecedor supplierid"
    " suppliercode vendorid vendornumber",
    "description": "productdetail itemdesc title bezeichnung designation descripcion",
    "variant": "pricepointname variant variation varianttitle productvarianttitle variantname",
    "order": "invoiceno invoice invoicenumber invoiceid invoicenum orderid ordernumber orderno ordernum order"
    " amazonorderid ordername receipt receiptno receiptnumber receiptid ticket ticketnumber ticketno ticketid"
    " transaction transactionid transactionno transactionnumber txnid billno billnumber checkid basketid saleid"
    " salesordernumber documentno documentnumber docno invoiceitemnumber rechnungsnummer belegnummer bestellnummer",
    "time": "time transactiontime ordertime saletime timeofday uhrzeit heure hora hour",
    "status": "status orderstatus financialstatus paymentstatus itemstatus linestatus invoicestatus transactionstatus"
    " salestatus returnstatus deliverystatus",
    "takings": "linetotal lineamount itemtotal grosssales netsales productsales salesamount saleamount salesvalue"
    " revenue totalrevenue turnover umsatz totalprice totalamount totalspent amount money total",
    "region": "country region state city channel saleschannel market",
    "customer": "customerid customer customerno customernumber customername",
    "unit": "uom unitofmeasure unitofmeasurement uomcode salesuom salesunit sellingunit um unit measure einheit"
    " mengeneinheit unite unidad",
    "refunded": "refundedqty refundedquantity qtyrefunded quantityrefunded refundqty refundquantity unitsrefunded"
    " refundedunits itemsrefunded returnedqty returnedquantity qtyreturned quantityreturned returnqty returnquantity"
    " unitsreturned returnedunits itemsreturned cancelledqty canceledqty qtycancelled qtycanceled quantitycancelled",
}
NAMES = {name: (role, rank) for role, names in ROLES.items() for rank, name in enumerate(names.split())}
"""The role of each usual heading's key, and its rank within that role."""
STOCKS = "closing_stock", "opening_stock", "stock", "in_stock", "sold_out"
"""The roles that say when the shelf was empty."""
TERMS = (
    *("price", "cost", "holding", "lead_time", "on_order", "order_every", "case_pack", "min_order", "service"),
    *("shelf_life", "waste_cost"),
)
NUMERIC = "sales", "closing_stock", "opening_stock", "stock", "received", "price", "cost", "holding", "on_order"
"""The roles whose numbers can show a file's decimal mark."""

DETAILS = (
    "promotion",
    "supplier",
    "description",
    "variant",
    "order",
    "time",
    "status",
    "takings",
    "customer",
    "unit",
    "refunded",
)
"""The roles that a plan can do without, so that two columns for one of them are no cause to stop."""

TOTALS = frozenset({"total", "totals", "grandtotal", "totalsales", "subtotal", "sum", "summe", "gesamt"})

DATE_PARTS = {
    **dict.fromkeys(("year", "yr", "isoyear", "calendaryear"), "year"),
    **dict.fromkeys(("month", "monthname", "monthnumber", "monthno"), "month"),
    **dict.fromkeys(("week", "weeknumber", "weekno", "weeknum", "wk", "isoweek", "calendarweek"), "week"),
    "day": "day",
}
"""The part of a date that each of these headings holds."""

_MONTHS = "january february march april may june july august september october november december"
MONTHS = frozenset(name[:length] for name in _MONTHS.split() for length in (3, 9))

YES = frozenset({"true", "t", "yes", "y", "x", "ja", "j", "wahr", "oui", "vrai", "si", "verdadero"})
NO = frozenset({"false", "f", "no", "n", "nein", "falsch", "non", "faux", "falso"})
IN_STOCK = frozenset({"instock", "in", "available", "ok"})
SOLD_OUT = frozenset({"outofstock", "out", "soldout", "stockout", "oos", "unavailable"})


def listed(text: str) -> tuple[str, ...]:
    """The names in a text that parts them by spaces."""
    return tuple(text.split())


@lru_cache(maxsize=10_000)
def key(heading: str) -> str:
    """A heading's letters and digits: `Closing stock (units)` and `ClosingStock` are both `closingstock`."""
    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", unicodedata.normalize("NFKC", heading[:200])) or heading
    return "".join(letter for letter in unicodedata.normalize("NFKD", bare.casefold()) if letter.isalnum())


def words(heading: str) -> list[str]:
    """A heading's words in lower case: `Units sold`, `units_sold` and `UnitsSold` all give `units` and `sold`."""
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading[:200]).casefold())


def role_of(heading: str) -> str:
    """The role that a heading usually has, or an empty string."""
    role, _ = NAMES.get(key(heading), ("", 0))
    return role


def time_unit(heading: str) -> str | None:
    """The unit of time that a heading mentions: day, week, month, year or None."""
    found = re.search("day|daily|week|month|year|annual", heading.casefold())
    return found and {"daily": "day", "annual": "year"}.get(found[0], found[0])
