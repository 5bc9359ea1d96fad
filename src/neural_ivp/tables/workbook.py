"""The sheets of an .xlsx workbook as tab-separated text, with one line for each row."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(path: Path) -> bool:
    """The content decides, since instruments also give the suffix .xls to text."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(4) in (_ZIP, _OLD_EXCEL)
    except (OSError, ValueError):
        return False


def read_workbook(path: Path) -> dict[str, str]:
    """The visible sheets that hold anything, by name. A formula gives its last saved value."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > limits.TABLE_BYTES:
            raise InputError(
                f"a workbook may unpack to {limits.TABLE_BYTES} bytes. Save the sheet as CSV."
            )
        with warnings.catch_warnings(action="ignore"):  # they concern styles
            return {name: text for name, text in _sheets(path) if text.strip()}
    except InputError:
        raise
    except Exception:  # a damaged file fails in the zip reader, the XML parser or openpyxl
        raise InputError(
            "this is not an .xlsx workbook, or it is damaged or has a password. Save it as .xlsx "
            "or as CSV."
        ) from None


def _sheets(path: Path) -> Iterator[tuple[str, str]]:
    import openpyxl  # slow to import, and seldom needed

    with path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs state them wrongly
                rows = [[_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
                yield sheet.title, "\n".join(map("\t".join, rows))


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else " ".join(str(cell).replace('"', "''").split())
