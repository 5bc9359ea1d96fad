"""Text as people save and paste it: encodings and typographic signs."""

import codecs
import re
import unicodedata
from pathlib import Path

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_ACCENTED = "[À-ÖØ-öø-ÿ]"

_SIGNS = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑", "-"),
        **dict.fromkeys("×·⋅∙∗•", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("′’‘´ʹʼ", "'"),
        **dict.fromkeys('″”“"', "''"),
        **dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u00ad", ""),  # invisible
        **{"‴": "'''", "≤": "<=", "≥": ">=", "≠": "!="},
    }
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_SUPERSCRIPTS, "0123456789+-")


def read_text(path: Path, name: str, most: int = limits.FILE_BYTES) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{name}: can't read {path}: {reason.lower()}. Check the path.") from None
    if len(data) > most:
        raise InputError(
            f"{name}: such a file may have {most} bytes. Check that it is the right one."
        )
    return _decode(data, name)


def _decode(data: bytes, name: str) -> str:
    """Decode a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with line feeds as line ends.

    A byte that has no meaning becomes U+FFFD, which is harmless in a comment and refused in a name
    or a number. `name` is the file's, for the message if it isn't text.
    """
    # Some Windows tools end a file with Ctrl-Z.
    text = data.decode(_encoding(data), "replace").lstrip("\ufeff").removesuffix("\x1a")
    if _CONTROL.search(text):
        raise InputError(f"{name}: this is not text in a known encoding. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data:
        # In UTF-16 the high byte of every digit, space and Latin letter is zero.
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    beyond_ascii = re.findall(r"[^\x00-\x7f]", data.decode("utf-8", "replace"))
    if 2 * beyond_ascii.count("\ufffd") <= len(beyond_ascii):
        return "utf-8"
    # The same byte is è in the Western code page and θ in the Greek one. Accented letters sit in
    # words of Latin letters, and Greek ones don't.
    western = data.decode("cp1252", "replace")
    alone = re.findall(f"(?<![a-zA-Z]){_ACCENTED}(?![a-zA-Z])", western)
    greek = 2 * len(alone) > len(re.findall(_ACCENTED, western)) and "×" not in western
    return "cp1253" if greek else "cp1252"


def plain(formula: str) -> str:
    """Replace the signs of typeset mathematics, such as −, ×, ′ and ², by those of a keyboard."""
    if formula.isascii():
        return " ".join(formula.replace('"', "''").split())
    formula = re.sub(
        f"[{_SUPERSCRIPTS}]+", lambda raised: f"^{raised[0].translate(_LOWERED)} ", formula
    )
    return " ".join(formula.translate(_SIGNS).split())


def look_alike(name: str) -> str:
    """Give one spelling to names that look the same, such as the micro sign µ and the Greek μ."""
    return unicodedata.normalize("NFKC", name)


def quote(formula: object) -> str:
    """Quote a formula in a message, shortened if it is long."""
    text = " ".join(str(formula).split())
    return f'"{text}"' if len(text) <= 120 else f'"{text[:80]} … {text[-30:]}"'
