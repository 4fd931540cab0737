"""The column names that people use, best first."""

from __future__ import annotations

import re
import unicodedata

TIME_NAMES = (
    *("eventtime", "eventtimestamp", "timetimestamp", "timestamp", "datetime", "time", "timesincestart"),
    *("occurredat", "eventdate", "date", "createdat", "timestamps", "times", "dates", "ts", "ds", "t"),
)
TIME_WORDS = frozenset({"time", "times", "timestamp", "datetime", "date", "epoch", "unixtime", "seconds", "day"})
CLOCK_WORDS = frozenset({"time", "hour", "clock", "zeit", "uhrzeit", "heure", "hora", "ora", "tijd"})
DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_QUALIFIERS = frozenset({"utc", "gmt", "local", "unix", "in", "s", "sec", "seconds", "ms", "us", "ns", "min", "days"})

TYPE_NAMES = ("eventtype", "typeevent", "mark", "marks", "activity", "conceptname", "type", "types")
# These are as often free text or row ids, so their values must repeat.
LIKELY_TYPE_NAMES = (
    *("event", "eventname", "activityname", "activitytype", "action", "actiontype", "eventcode", "eventid"),
    *("label", "labels", "kind", "category", "item"),
)

SEQUENCE_NAMES = ("sequenceid", "seqid", "seqidx", "caseid", "caseconceptname", "seriesid", "streamid")
_ENTITIES = (
    *("customer", "user", "patient", "client", "account", "member", "subject", "visitor", "player", "entity"),
    *("machine", "device", "sensor", "vehicle", "asset", "neuron", "session", "case", "sequence"),
)
ENTITY_NAMES = (*(entity + suffix for entity in _ENTITIES for suffix in ("id", "", "name", "no", "number")), "uniqueid")

VALUE_NAMES = (
    *("value", "values", "eventvalue", "amount", "amounts", "revenue", "totalamount", "amounttotal", "ordervalue"),
    *("orderamount", "ordertotal", "transactionamount", "transactionvalue", "purchaseamount", "paymentamount"),
    *(
        "paymentvalue",
        "salesamount",
        "saleamount",
        "totalprice",
        "linetotal",
        "monetaryvalue",
        "spend",
        "magnitude",
        "mag",
    ),
)
_CURRENCIES = frozenset({"in", "usd", "eur", "gbp", "chf", "jpy", "cad", "aud", "inr", "cents", "dollars", "euros"})


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def key_of(name: str) -> str:
    """The same for "Case ID", "case_id" and "caseId"."""
    return "".join(words_of(name)) or name


def time_key_of(name: str) -> str:
    """As `key_of`, less a unit or zone: "Time (ms)" is "time"."""
    return "".join(word for word in words_of(name) if word not in _QUALIFIERS)


def value_key_of(name: str) -> str:
    """As `key_of`, less a currency: "Amount (USD)" is "amount"."""
    return "".join(word for word in words_of(name) if word not in _CURRENCIES)
