"""The column names that people use, best first."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

DATE_PARTS = ("year", "month", "day")
CLOCK_PARTS = ("hour", "minute", "second", "millisecond")
_PART_SPELLINGS = {
    "yearday": "dayofyear doy yday yearday julianday jday",
    "yearmonth": "yearmonth yyyymm",
    "year": "year y an yr yyyy yy iyear jahr ano año anno année annee",
    "month": "month m mon mo mth mm imonth monat mes mese mois",
    "day": "dayofmonth day d dy dd da dom mday iday tag dia día giorno jour",
    "hour": "hourofday hour hr hh ho h stunde hora heure",
    "minute": "minute min mi mn m2 mm2 minuto",
    "second": "second sec ss se s sekunde segundo seconde",
    "millisecond": "millisecond msec millis",
}
MONTH_OR_MINUTE = ("m", "mm", "timem")
_PARTS = {spelling: part for part, spellings in _PART_SPELLINGS.items() for spelling in spellings.split()}
# "driverid" and "custno", but not "prepaid".
_JOINED_UP_ID = r"\w{3,}(?<!val|hum|rap|sol|ybr|cov)(?<![aiou])id|\w{3,}(?:uuid|guid|[^aeiou]no|nr|nummer)"


def _all(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _any(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME_NAMES = _all(
    "eventtime eventtimestamp timetimestamp timestamp datetime time timesincestart "
    "occurredat eventdate date createdat timestamps times dates ts ds t"
)
TIME_WORDS = _any("time times timestamp datetime date epoch unixtime seconds day")
DATE_WORDS = _any("date dates datetime timestamp dt datum fecha yymmdd yyyymmdd ddmmyy mmddyy ymd yyyymm")
CLOCK_WORDS = _any("time tm tod hour hr clock hhmm hhmmss hrmn zeit uhrzeit heure hora ora tijd tid godzina")
DURATION_WORDS = _any(
    "duration dur elapsed length runtime uptime downtime overtime lifetime wait waiting delay latency response "
    "spent taken total pace lap talk hold handle handling moving travel lead cycle processing watch played dauer"
)
START_WORDS = _any("start started begin from in open opened departure")
ZONE_WORDS = _any("tz timezone time zone offset utc gmt name tzname utcoffset gmtoffset hours minutes local")
CREATION_STEMS = [frozenset([word]) for word in _all("created create creation")]
_TIMESTAMP_WORDS = _any("at on ts when stamp unix utc sent start end since seen paid creation ctime mtime")
_QUALIFIERS = _any("utc gmt local unix in s sec seconds ms us ns min days")


TYPE_NAMES = _all("eventtype typeevent mark marks activity conceptname type types")
# These are as often free text or row ids, so their values must repeat.
LIKELY_TYPE_NAMES = _all(
    "event eventname activityname activitytype action actiontype eventcode eventid label labels kind category item"
)
POSSIBLE_TYPE_WORDS = _any(
    "type subtype kind category class status state level severity operation op verb method step action name"
)

SEQUENCE_NAMES = _all("sequenceid seqid seqidx caseid caseconceptname seriesid streamid")
ENTITIES = _all(
    "customer user patient client account member subject visitor player entity "
    "machine device sensor vehicle asset neuron session case sequence"
)
_ID_SUFFIXES = _all("id uuid guid uid key code ref hash num nr idx ids uniqueid pseudoid identifier login email")
ENTITY_NAMES = (
    *(entity + suffix for entity in ENTITIES for suffix in ("id", "", "name", "no", "number")),
    "uniqueid",
)
# Tried after `ENTITY_NAMES` and a bare "id".
OTHER_ID_NAMES = (
    *_all("distinctid uid fullvisitorid anonymousid"),
    *(entity + suffix for entity in ENTITIES for suffix in _ID_SUFFIXES),
    *(f"id{entity}" for entity in (*ENTITIES, "cliente", "usuario")),
    *(
        f"{who}id"
        for who in _all("cust usr acct person actor buyer shopper subscriber participant student donor profile")
    ),
    *_all("actorlogin custno custnum kundennummer kundennr kundenid clienteid spikeclusters"),
)
IDENTIFIER_WORDS = _any("id ids uuid guid uid key no number nr phone serial imei msisdn mmsi isbn ean zip")
WHO_WORDS = frozenset(ENTITIES) | _any(
    "author actor sender caller owner buyer employee driver student donor person email login ip mac host hostname "
    "username nick nickname serial imei msisdn mmsi vin plate phone kunde cliente usuario patients users"
)
# An order has a row or a few, so its number is never the id of a sequence.
ORDER_WORDS = _any(
    "order orderid orderno invoice invoiceid invoiceno receipt transaction transactionid basket bill cart txn "
    "beleg rechnung factura facture pedido"
)
PRODUCT_WORDS = _any("sku product item stock article artikel lineitem")

TOTAL_NAMES = _all("total totals grandtotal sum summe gesamt average mean")  # of a last row
FREE_TEXT_NAMES = _all("message msg text description details comment comments note notes content subject")

VALUE_NAMES = _all(
    "value values eventvalue amount amounts revenue totalamount amounttotal ordervalue orderamount ordertotal "
    "transactionamount transactionvalue purchaseamount paymentamount paymentvalue salesamount saleamount totalprice "
    "linetotal monetaryvalue spend magnitude mag "
    "netsales netamount netrevenue totalrevenue totalsales grandtotal invoicetotal invoiceamount amountpaid paidamount "
    "totalpaid totalvalue totalspent grosssales grossamount grossrevenue total sales subtotal betrag importe montant"
)
CURRENCY_QUALIFIERS = _any("usd eur gbp chf jpy cad aud inr dollar dollars euros")
CURRENCY_WORDS = _any("currency currencycode ccy währung waehrung moneda devise valuta moeda")
MONEY_WORDS = _any(
    "amount amt total subtotal sales revenue turnover income price unitprice cost paid payment spend spent fare gross "
    "net gmv profit charge fee debit credit betrag umsatz summe preis importe precio montant prix valor totale"
)
NO_MONEY_WORDS = _any(
    "count number num qty quantity items units time seconds ms minutes hours days duration bytes weight rate percent "
    "type method code rank score card status"
)
CASE_WORDS = _any("case ticket issue incident request order claim application task job bug")
CLOSING_WORDS = _any(
    "closed close closing closure resolved resolution solved completed completion finished done delivered merged"
)
PLANNED_WORDS = _any("due deadline expected estimated planned scheduled target expires expiry exported loaded synced")
COUNT_NAMES = _all("count counts cnt n freq frequency occurrences tally anzahl eventcount nevents numevents totalcount")
COUNT_WORDS = _any(
    "count counts cnt n num nb total events cases orders visits visitors calls hits views pageviews clicks sales "
    "units sold requests sessions signups arrivals admissions deaths trips rides tickets incidents transactions y"
)


@lru_cache(maxsize=4096)
def words_of(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """Returns the same key for "Case ID", "case_id" and "caseId"."""
    return "".join(words_of(name)) or name


def time_key_of(name: str) -> str:
    """As `key_of`, less a unit or zone: "Time (ms)" is "time"."""
    return "".join(word for word in words_of(name) if word not in _QUALIFIERS)


def value_key_of(name: str) -> str:
    """As `key_of`, less a currency: "Amount (USD)" is "amount"."""
    return "".join(word for word in words_of(name) if word not in (*CURRENCY_QUALIFIERS, "in", "cents"))


def stem_of(name: str) -> frozenset[str]:
    """Returns what a date's or clock's name says besides: {"crash"} for "CRASH DATE" and "crash_hour" alike."""
    words = (re.sub(r"(?<=\w\w)(?:date|time)$", "", word) for word in words_of(name) if word not in DATE_WORDS)
    plain = {*CLOCK_WORDS, *DATE_PARTS, "at", "on", "of", "utc", "gmt", "local", "key"}
    return frozenset(word for word in words if word not in plain and word not in _PARTS and not word.isdecimal())


def date_part_of(name: str) -> tuple[str, frozenset[str]] | None:
    """Returns ("hour", {"pickup"}) for "pickup_hr". A spelling of one or two letters counts only by itself."""
    words = [word for word in words_of(name) if word not in ("utc", "gmt", "local", "time")]
    for first in range(len(words)):
        ending = "".join(words[first:])
        if ending in _PARTS and (not first or len(ending) > 2 or ending in ("hr", "yr")):
            return _PARTS[ending], stem_of(" ".join(words[:first]))
    if len(words) > 1 and words[0] in (*DATE_PARTS, *CLOCK_PARTS) and "week" not in words:
        return words[0], stem_of(" ".join(words[1:]))
    return None


def names_a_date(name: str) -> bool:
    words = words_of(name)
    is_joined_up = key_of(name).endswith(("date", "datum")) and not key_of(name).endswith(("update", "candidate"))
    return is_joined_up or bool(DATE_WORDS & {*words}) or words[-1:] in (("at",), ("on",), ("day",), ("created",))


def names_a_timestamp(name: str) -> bool:
    """Whether the name is one like "created", "sent" or "last_seen"."""
    return any(word in _TIMESTAMP_WORDS or word.endswith(("ed", "time", "date", "stamp")) for word in words_of(name))


def names_an_identifier(name: str) -> bool:
    last = "".join(words_of(name)[-1:])
    return last in IDENTIFIER_WORDS or last in WHO_WORDS or bool(re.fullmatch(_JOINED_UP_ID, last))


def columns_named(candidates: Sequence[str], keys: Sequence[str], key: Callable[[str], str] = key_of) -> list[str]:
    """Returns the candidates that have one of these names, in the order of `keys`. "data.type" counts as "type"."""
    ranked = []
    for position, name in enumerate(candidates):
        path = re.split(r"[.:]", name)
        for closeness, spelling in enumerate((name, name.rpartition(".")[2], ".".join(path[-2:]), path[-1])):
            if key(spelling) in keys and (closeness < 3 or path[0] == "ocel"):
                ranked.append((closeness, keys.index(key(spelling)), position, name))
                break
    return [name for *_, name in sorted(ranked)]
