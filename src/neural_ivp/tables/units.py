"""Units in columns' titles. They help to tell columns apart, and are never converted."""

import re

from neural_ivp._text import look_alike, plain

# The index in x[0] is no unit, and neither is the dt of dx/dt.
_BRACKETED = re.compile(r"(.+?) ?(?:\(((?:[^()]|\([^()]*\))*)\)|(?!(?<! )\[\d+\])\[([^\[\]]*)\])")
_AFTER_SLASH = re.compile(r"(.+?) ?/ ?(?!dt\b)(.+)")
_TIME = re.compile(
    r"[fpnuμmk]?s|[kMG]?yrs?|[hdy]|(?i:[mun]?secs?|(?:milli|micro|nano)?seconds?|mins?|minutes?"
    r"|hrs?|hours?|days?|weeks?|months?|years?)"
)
_OTHER = re.compile(
    r"[pnuμmchkMG]?(?:K|m|g|N|N[ *]?m|Pa|bar|Torr|J|eV|W|V|A|T|Hz|Ω|L|mol|rad)(?:[/^].+)?"
    r"|(?:[°o] ?|deg ?)?[CF]|°K?|deg|%|(?i:kelvin|celsius|fahrenheit|ohm)"
)


def spelling(title: str) -> str:
    """One spelling for titles that differ only in spacing or typography."""
    return look_alike(plain(title))


def split_unit(title: str) -> tuple[str, str]:
    """Split `x (m)`, `x [m]` or `x / m` into the name and the unit, which may be empty."""
    title = spelling(title)
    if parts := _BRACKETED.fullmatch(title) or _AFTER_SLASH.fullmatch(title):
        return parts[1], (parts[parts.lastindex or 0]).strip()
    return title, ""


def is_time_unit(unit: str) -> bool:
    return bool(_TIME.fullmatch(unit))


def is_other_unit(unit: str) -> bool:
    """Whether it is a common unit of something that is not a time."""
    return bool(_OTHER.fullmatch(unit))


def bare_unit(cell: str) -> str:
    """The unit in a cell of a row of units, without its brackets."""
    return spelling(cell).strip("()[] ")
