"""What price files call things, in the main European languages. Patterns match folded text."""

import re
import unicodedata
from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache
from itertools import combinations

MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego",
    "march marz maerz mrz mars marzo marco maart mrt marzec marca",
    "april avril abril aprile kwiecien kwietnia",
    "may mai mayo maggio maio mei maja",
    "june juni juin junio giugno junho czerwiec czerwca",
    "july juli juillet julio luglio julho lipiec lipca",
    "august aout agosto augustus augusti sierpien sierpnia",
    "september septembre septiembre settembre setembro wrzesien wrzesnia",
    "october oktober octobre octubre ottobre outubro pazdziernika",
    "november novembre noviembre novembro listopada",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia",
)
# Weekdays, and the small words in "1st of May" and "2 de enero".
FILLERS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miercoles jueves viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato "
    "domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag st nd rd of at er de"
)

MISSING = re.compile(r"[-–—.?*:\s]*|#?n[./]?[adv]\.?|#n/a .*|<na>|nan|null|none|nil|k\.a\.|missing")
CODE = re.compile(r"[A-Z]+ ?\d+")  # CAC40 is a name, though USD40 could be a price
EVENT = re.compile(r"dividend|dywidend|split|ausschutt|distribution|capital gain")
SYMBOL = re.compile(r"(ticker|symbol|simbolo|isin|wkn|ric|permno|cusip)[es]?")
TICKER = re.compile(r"(\^?[A-Z0-9][-A-Z0-9.=]*)(\.[A-Z][a-z]+)?")  # unfolded: AAPL, or AAPL.Close
DATE = re.compile(
    r"(trad(e|ing) ?)?(dates?|datum|dat[ao]|fecha|day|tag|jour|time|date ?time|time ?stamp|дата)"
)
DATE_PART = re.compile(
    r"dat[eauo]|fecha|time|zeit|day|tag|jour|period|month|unix|epoch|yyyy|дата|^(t|ts|dt|ds)$"
)

_NO_PRICE = re.compile(
    r"%|\b(vol|var|chg|pct|qty|cap|time|date|zeit|stucke?|trades|shares|count|ret|div)$"
    r"|volum|wolumen|umsatz|turnover|change\b(?<!exchange)|anderung|variat|variaz|variac|^var\b"
    r"|return|rendite|rendement|yield|dividend|split|factor|market ?cap|outstanding|объем"
    r"|^(unnamed|time)\b"
)
_NO_CLOSE = re.compile(
    r"open|high|low|prev|prior|\b(bid|ask|max|min|avg|average|sma|ema|ma|log|lag|diff)\b|vortag"
    r"|eroffn|erster|hoch|tief|ouv|haut|\bbas\b|veille|preced|anterior|apertura|abertura|maxim"
    r"|minim|massim|otwarcie|najw|najn|hoog|laag|откр|макс|мин"
)
_ADJUSTED = re.compile(
    r"(?<!un)(?<!non )(?<!not )"
    r"(adj|ajus|aggiust|rettific|bereinig|angepass|aangepast|gecorr|skoryg)"
)
_CLOSE = re.compile(
    r"clos(e|ing)|schluss|cloture|fermeture|cierre|chiusura|fech(amento|o)|\bslot|zamkni|stangn"
    r"|\bslut|закр"
)
_LAST = re.compile(r"\b(last|zuletzt|letzter|dernier|ultim[oa]|laatste|ostatnio|senaste|settle)")
_PRICE = re.compile(
    r"price|preis|kurs|cours|prix|precio|prezzo|preco|prijs|koers|cena|цена|(obs )?value|wert"
    r"|valeur|valore?"
)


class Role(IntEnum):
    """What a column's name says that it holds, from the most to the least wanted."""

    ADJUSTED = 0
    CLOSE = 1
    LAST = 2
    UNKNOWN = 3
    OTHER_PRICE = 4
    NO_PRICE = 5


def fold(text: str) -> str:
    """`text` in lower case, without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def plain(name: str) -> str:
    """The folded words of a column's name: ``<AdjClose>`` gives ``adj close``."""
    return " ".join(re.findall(r"[^\W\d_]+|%", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))))


def role(name: str) -> Role:
    # A long name ends in a remark, as in "Close price adjusted for splits".
    words = re.sub(r"(?<=close) (close|adjusted close|price adjusted for)\b.*", "", plain(name))
    words = re.sub(r"(split|dividend)s? (and )?(?=(dividend )?adj|dividend adj)", "", words)
    if _NO_PRICE.search(words):
        return Role.NO_PRICE
    if _NO_CLOSE.search(words):
        return Role.OTHER_PRICE
    priced = _CLOSE.search(words) or _LAST.search(words) or _PRICE.search(words)
    if _ADJUSTED.search(words) and (priced or re.fullmatch(r"(\w+ )?adjusted", words)):
        return Role.ADJUSTED
    if _CLOSE.search(words):
        return Role.CLOSE
    unitless = re.sub(r" (in )?(usd|eur|gbp|chf)$", "", words)
    return Role.LAST if _LAST.search(words) or _PRICE.fullmatch(unitless) else Role.UNKNOWN


def other_words(name: str, letters: int = 1) -> list[str]:
    """What a name says beside its role, in words of at least `letters`: "pre" in pre_close."""
    words = [word for word in plain(name).split() if len(word) >= letters]
    return [word for word in words if role(word) == Role.UNKNOWN and not _ADJUSTED.search(word)]


def close_among_fields(names: Iterable[str]) -> str | None:
    """The best close whose name differs from another's only in its role, as "Open" from "Close"."""
    fields = sorted((role(name), other_words(name), name) for name in names)
    for (best, asset, name), (other, its_asset, _) in combinations(fields, 2):
        if best <= Role.LAST and other not in (best, Role.UNKNOWN) and asset == its_asset:
            return name
    return None


@lru_cache(maxsize=1024)
def month(word: str) -> int | None:
    """The month that a folded name or abbreviation stands for, from 1 to 12."""
    found = [number for number, names in enumerate(MONTHS, 1) if f" {word}" in f" {names}"]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few of a list, as text."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if texts[most:] else "")


def is_filler(word: str) -> bool:
    return word in "年月日" or f" {word}" in f" {FILLERS}"
