"""The values in a document: numbers, formulas, and nested lists of them."""

import cmath
import numbers
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp._text import plain, quote
from neural_ivp.expressions.arrays import check_size
from neural_ivp.expressions.syntax import NUMBER

Entry = float | str | list
"""A real number is a float. A complex one is text, as a formula is."""

COMPLEX_NUMBER = re.compile(rf"\(?[+-]?(?:{NUMBER} ?[+-] ?)?{NUMBER}[jJ]\)?")
_PLAIN_NUMBER = re.compile(f"[+-]?{NUMBER}")
_YAML_NOT_FINITE = re.compile(r"[+-]?\.(nan|inf)", re.IGNORECASE)


def unwrap(value: Any) -> Any:
    """Turn arrays, tensors and their scalars into Python's lists and numbers."""
    return value.tolist() if hasattr(type(value), "tolist") else value


def is_list(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def scalar(key: str, value: Any) -> float | str:
    """A real number as a float; a complex one or a formula as text."""
    if type(value) is float and cmath.isfinite(value):
        return value
    value = unwrap(value)
    if isinstance(value, str) and _YAML_NOT_FINITE.fullmatch(value):
        value = cmath.nan
    if isinstance(value, str) and value.strip():
        if not _PLAIN_NUMBER.fullmatch(plain(value)):
            return str(value).strip()
        value = float(plain(value))
    if value is None or isinstance(value, str):
        raise InputError(f"{key}: the value is missing. Give a number or a formula.")
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Complex):
        raise InputError(f"{key}: {quote(value)} is not a number or a formula. Give a single one.")
    try:
        number = complex(value)
    except OverflowError:
        number = cmath.inf
    if not cmath.isfinite(number):
        raise InputError(f"{key}: the value is NaN or infinite. Give a finite number.")
    real = isinstance(value, float | int | numbers.Real)
    return number.real if real else f"{number.real}{number.imag:+}j"


def entry(key: str, value: Any) -> Entry:
    """A single value, or nested lists of them."""
    if isinstance(value, float | int | str):
        return scalar(key, value)
    allowance = iter(range(2 * limits.ELEMENTS))

    def copy(item: Any) -> Entry:
        if next(allowance, None) is None:
            raise InputError(f"{key}: an array may have {limits.ELEMENTS} elements.")
        item = unwrap(item)
        return [copy(part) for part in rejoined(item)] if is_list(item) else scalar(key, item)

    result = copy(value)
    if isinstance(result, list):
        try:
            check_size(_shape(result))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return result


def rejoined(items: Sequence[Any]) -> list[Any]:
    """Mend formulas such as max(a, b), which YAML cuts at each comma inside [ ]."""
    joined: list[Any] = []
    depth = 0
    for item in items:
        if depth > 0 and isinstance(item, str | float | int):
            joined[-1] += f", {item}"
        else:
            joined.append(item)
            depth = 0
        if isinstance(item, str):
            depth += item.count("(") - item.count(")")
    return list(items) if depth > 0 else joined


def as_formula(value: Entry) -> str:
    return f"[{', '.join(map(as_formula, value))}]" if isinstance(value, list) else str(value)


def as_numbers(value: Entry) -> NDArray | None:
    """The array, if the entry is regular and holds nothing but numbers."""
    if not isinstance(value, list):
        return np.array(value, float) if isinstance(value, float | int) else None
    texts = [leaf for leaf in _leaves(value) if isinstance(leaf, str)]
    if not all(map(COMPLEX_NUMBER.fullmatch, texts)):
        return None
    try:
        found = np.array(value, object).astype(complex if texts else float)
    except (ValueError, TypeError):  # reading it as a formula says what is wrong
        return None
    return found if np.isfinite(found).all() else None


def _leaves(value: list) -> Iterator[float | str]:
    for item in value:
        yield from _leaves(item) if isinstance(item, list) else [item]


def _shape(value: Entry) -> tuple[int, ...]:
    """As far as the first item of each list shows it."""
    return (len(value), *_shape(value[0] if value else 0.0)) if isinstance(value, list) else ()
