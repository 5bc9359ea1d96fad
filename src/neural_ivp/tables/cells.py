"""Numbers as spreadsheets and programs write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

from neural_ivp._errors import InputError
from neural_ivp._text import quote

_GAPS = frozenset(("", "-", "--", "?", ".", "na", "n/a", "#n/a", "null", "none", "missing"))
_ASCII = str.maketrans("−–—－．０１２３４５６７８９", "----.0123456789")
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"  # Fortran writes 1.5D-3
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_OTHER = {".": ",", ",": "."}
_PLAIN = {
    mark: re.compile(rf"[+-]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+){_EXPONENT}") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9][0-9]{{0,2}}([{other} '’\xa0\u202f\u2009])[0-9]{{3}}(?:\1[0-9]{{3}})*"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, other in _OTHER.items()
}
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")  # 1.234 and 1,234


def is_numeric(cell: str) -> bool:
    cell = cell.translate(_ASCII)
    return any(form.fullmatch(cell) for form in (*_PLAIN.values(), *_GROUPED.values()))


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str) -> str:
    """The mark that the cells, each given with its line, agree on. 1,234 alone settles nothing."""
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    grouped = False
    for line, written in cells:
        if "," not in written and ("." not in written or ("." in proofs and separator == ",")):
            continue
        cell = written.translate(_ASCII)
        if either := _EITHER.fullmatch(cell):
            doubts.setdefault(either[1], f"line {line}: {quote(written)}")
            continue
        for mark, other in _OTHER.items():
            if _PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell):
                grouped |= other in cell
                if mark not in proofs:
                    proofs[mark] = f"line {line}: {quote(written)}"
    if len(proofs) > 1:
        first, second = proofs.values()
        raise InputError(
            f"{second} has another decimal mark than {first}. Use points throughout, or commas."
        )
    mark = next(iter(proofs), "," if separator == ";" else ".")
    if _OTHER[mark] in doubts and not grouped:
        raise InputError(
            f"{doubts[_OTHER[mark]]} could have a decimal mark or a thousands separator. Write "
            "it as 1234 or as 1.2340, with the file's own decimal mark."
        )
    return mark


def number(cell: str, mark: str) -> float | None:
    """None for a gap. Raises `ValueError` if the cell is neither that nor a number."""
    if not cell.isascii():
        cell = cell.translate(_ASCII)
    if not _PLAIN[mark].fullmatch(cell):
        if cell.lower() in _GAPS:
            return None
        if groups := _GROUPED[mark].fullmatch(cell):
            cell = cell.replace(groups[1], "")
        elif not _NOT_FINITE.fullmatch(cell):
            raise ValueError(cell)
    return float(cell.replace(",", ".").replace("d", "e").replace("D", "e"))
