"""The unit that a heading or a cell names, as `Stock (cases)`, `Cost (per 100)` and `2 weeks` do."""

import re
import unicodedata
from typing import NamedTuple

from stockgym.planning.periods import PER_YEAR, WEEK
from stockgym.planning.reading.names import time_unit, words

WORKING_WEEK = 5
DAYS = {
    "hour": 1 / 24,
    "day": 1,
    "working day": WEEK / WORKING_WEEK,
    "week": WEEK,
    "fortnight": 2 * WEEK,
    "month": PER_YEAR["day"] / 12,
    "quarter": PER_YEAR["day"] / 4,
    "year": PER_YEAR["day"],
}
"""The length of each unit of time that can be converted."""
UNCLEAR = "unclear"
"""In place of a unit of time, where a text names several, or one of no known length."""
SMALL_MEASURES = "g", "ml", "cl", "oz"
MEASURES = "kg", "lb", "tonne", "litre", "gallon", "metre", *SMALL_MEASURES
LARGEST_CASE = 1000
"""A larger number beside the word `case` is not taken for its size."""


def _by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, text in spellings.items() for word in text.split()}


_TIMES = _by_spelling(
    {
        "hour": "h hr hrs hour hours std stunde stunden heure heures hora horas",
        "day": "d dy dys day days daily t tg tag tage tagen taglich kalendertage j jour jours dia dias dagen giorni",
        "working day": "wd bd workday workdays weekday weekdays workingdays businessdays werktag werktage werktagen"
        " arbeitstag arbeitstage arbeitstagen werkdagen",
        "week": "w wk wks week weeks weekly wo woche wochen wochentlich sem semaine semaines semana semanas weken",
        "fortnight": "fortnight fortnights fortnightly",
        "month": "m mo mos mth mths month months monthly monat monate monaten monatlich mois mes meses",
        "quarter": "qtr quarter quarters quarterly quartal",
        "year": "y yr yrs year years yearly annual annually annum pa jahr jahre jahrlich an ans annee ano anos",
        UNCLEAR: "mins minutes minuten shifts biweekly bimonthly",
    }
)
_WORKING = frozenset({"working", "work", "business", "bus", "trading", "ouvres", "ouvrables", "habiles", "uteis"})
_KINDS = _by_spelling(
    {
        "pallet": "pallet pallets plt plts pal palette paletten palettes palet palets",
        "layer": "layer layers lage lagen",
        "load": "container containers truck trucks truckload truckloads",
        "case": "case cases cs cse pack packs pk pks carton cartons ctn ctns box boxes bx crate crates tray trays outer"
        " outers karton kartons kiste kisten ve vpe gebinde colis caisse caisses caja cajas caixa caixas",
        "dozen": "dozen dozens doz dz dutzend",
        "kg": "kg kgs kilo kilos kilogram kilograms",
        "lb": "lb lbs",
        "tonne": "t ton tons tonne tonnes",
        "litre": "l ltr litre litres liter liters",
        "gallon": "gal gallon gallons",
        "metre": "m metre metres meter meters",
        "g": "g gr gram grams gramm",
        "ml": "ml",
        "cl": "cl",
        "oz": "oz ounce ounces",
        "piece": "unit units pc pcs pce piece pieces ea each eaches item items single singles st stk stck stuck stueck"
        " einheiten unite unites unidad unidades ud uds",
    }
)
"""Of several in one text, as in `cases of 12 units`, the earlier one holds."""
_CURRENCIES = _by_spelling(
    {
        "dollars": "$ usd cad aud nzd dollar dollars",
        "euros": "€ eur euro euros",
        "pounds": "£ gbp",
        "yen or yuan": "¥ jpy cny rmb",
        "rupees": "₹ inr rs",
        "francs": "chf",
        "crowns": "kr sek nok dkk czk kc",
        "zloty": "pln zł",
        "cents": "cent cents pence p",
    }
)
_MONEY = frozenset({"value", "wert", "valeur", "valor"})
_SHARES = frozenset({"%", "percent", "percentage", "pct", "prozent"})
_RATES = frozenset({"/", "per", "pro", "je", "par", "por", "times"})
_FILLERS = frozenset(
    {"in", "of", "a", "en", "s", "x", "no", "qty", "quantity", "number", "calendar", "cover", "supply"}
)
_PERIODS = frozenset({"period", "periods"})
_KNOWN = {*_TIMES, *_WORKING, *_KINDS, *_CURRENCIES, *_MONEY, *_SHARES, *_RATES, *_FILLERS, *_PERIODS}

_TOKEN = re.compile(r"[^\W\d_]+|\d+|[%$€£¥₹/]")
_THOUSAND = re.compile(r"(?<![\d.,])(1[,. ]?)?000s?(?!\d)|\b(thousands?|tsd|tausend)\b|^k$")
_SIZE = re.compile(r"(?:\b(?:per|pro|je|par|por)|(?<!\d)/|^x)\s*([1-9]\d*)|^(?:in |')?(1000?)s?\b")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


class Unit(NamedTuple):
    """All that a text says of its unit. A letter such as `m` may stand for both a time and a measure."""

    time: str = ""
    """A key of `DAYS`, or `UNCLEAR`."""
    kind: str = ""
    """What is counted or measured: `piece`, `case`, `pallet`, `kg` and so on."""
    size: int = 0
    """The units in one of them, if the text gives it, as `per 100` and `case of 12` do."""
    currency: str = ""
    is_money: bool = False
    is_share: bool = False
    is_rate: bool = False
    """Whether it is for each of something, as in `per week`."""
    has_unknown_words: bool = False


def read_unit(text: str) -> Unit:
    """The unit in a text that should hold nothing else."""
    plain = _plain(text)
    tokens = _TOKEN.findall(plain)
    kinds = [kind for word, kind in _KINDS.items() if word in tokens]
    kind = kinds[0] if kinds else ""
    others = [token for token in tokens if token not in _KNOWN]
    size = _size(plain, kind, others)
    currency = next((_CURRENCIES[token] for token in tokens if token in _CURRENCIES), "")
    return Unit(
        time=_time(tokens),
        kind=kind,
        size=size,
        currency=currency,
        is_money=bool(currency) or not _MONEY.isdisjoint(tokens),
        is_share=not _SHARES.isdisjoint(tokens),
        is_rate=not _RATES.isdisjoint(tokens),
        has_unknown_words=any(token != str(size) for token in others),
    )


def bracketed_unit(heading: str) -> Unit:
    """The unit in a heading's brackets."""
    return read_unit(" ".join(_BRACKETS.findall(unicodedata.normalize("NFKC", heading))))


def heading_unit(heading: str, is_of_time: bool = False) -> Unit:
    """The unit in a heading's brackets, and for what they leave open, in its other words, as in `Cost per case`.

    Those words name a time only if the column `is_of_time`, since `End of day stock` is not in days.
    """
    inside = bracketed_unit(heading)
    rest = _BRACKETS.sub(" ", unicodedata.normalize("NFKC", heading))
    whole_words = [word for word in words(rest) if len(word) > 1 and not word.isdigit()]
    outside = read_unit(" ".join([*whole_words, *re.findall("[%$€£¥₹]", rest)]))
    time = inside.time
    if is_of_time and not time:
        time = outside.time or time_unit(rest) or ""
    return inside._replace(
        time=time,
        kind=inside.kind or outside.kind,
        currency=inside.currency or outside.currency,
        is_money=inside.is_money or outside.is_money,
        is_share=inside.is_share or outside.is_share,
        is_rate=inside.is_rate or (outside.is_rate and not inside.time),
    )


def _plain(text: str) -> str:
    """The text in lower case, without accents, and with one spelling each for a year, a hundred and a thousand."""
    letters = unicodedata.normalize("NFKD", text[:200].casefold().strip())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    plain = re.sub(r"\bp\. ?a\b", "year", plain)
    plain = re.sub(r"\bhundreds?\b", "100", plain)
    return _THOUSAND.sub("1000", plain)


def _time(tokens: list[str]) -> str:
    times = {_TIMES[token] for token in tokens if token in _TIMES}
    if not _WORKING.isdisjoint(tokens):
        at_work = {"day": "working day", "hour": UNCLEAR}
        times = {at_work.get(time, time) for time in times}
    return UNCLEAR if len(times) > 1 else "".join(times)


def _size(text: str, kind: str, others: list[str]) -> int:
    """The number by which a text multiplies its unit, or 0. `others` are its numbers and unknown words."""
    if kind == "dozen":
        return 12
    if kind == "case":
        is_sized = len(others) == 1 and others[0].isdecimal() and int(others[0]) <= LARGEST_CASE
        is_weight = any(_KINDS.get(token) in MEASURES for token in _TOKEN.findall(text))
        return int(others[0]) if is_sized and not is_weight else 0
    found = _SIZE.search(text)
    return int(found[1] or found[2]) if found else 0
