"""Text as people save and paste it: encodings and typographic signs."""

import codecs
import re
import unicodedata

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


def decode(data: bytes, name: str) -> str:
    """Decode a file in UTF-8, UTF-16, UTF-32 or Windows-1252, and end each line with a line feed.

    `name` is the file's, for the message if it isn't text.
    """
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        # Some Windows tools end a file with Ctrl-Z.
        text = text.lstrip("\ufeff").removesuffix("\x1a")
        if not _CONTROL.search(text):
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{name}: this is not text in a known encoding. Save it as plain text, UTF-8.")


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if b"\0" in data:
        # In UTF-16 the high byte of every digit, space and Latin letter is zero.
        return ("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be",)
    return ("utf-8", "cp1252")


def plain(formula: str) -> str:
    """Replace the signs of typeset mathematics, such as −, ×, ′ and ², by those of a keyboard."""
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
