"""Read typed values out of a config, with errors that name the key."""

import math
import os
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, NoReturn

from neural_ivp._errors import InputError, suggest

_UNLISTED = {"name", "_target_", "hydra"}  # in hints
_NUMBER = (float, int, Real)  # the abstract class alone is ten times slower


class Section:
    """One mapping of a config. A key that nothing reads is refused by `finish`."""

    def __init__(self, values: object, name: str = "") -> None:
        if not isinstance(values, dict | Mapping):
            raise InputError(f"{name}={values!r}: expected settings of the form {{key: value}}.")
        self.values = values
        self._prefix = f"{name}." if name else ""
        self._read: set[str] = set()

    def get(self, key: str) -> Any:
        self._read.add(key)
        return self.values.get(key)

    def refuse(self, key: str, reason: str) -> NoReturn:
        value = self.values.get(key)
        shown = str(value).lower() if isinstance(value, bool) else value
        raise InputError(f"{self._prefix}{key}={'null' if value is None else shown}: {reason}")

    def section(self, key: str) -> "Section":
        values = self.get(key)
        return Section({} if values is None else values, self._prefix + key)

    def integer(self, key: str, low: int, high: int, note: str = "") -> int:
        value = self.get(key)
        if type(value) is int and low <= value <= high:
            return value
        if isinstance(value, float) and value.is_integer():  # as in epochs=1e5
            value = int(value)
        if isinstance(value, bool) or not isinstance(value, Integral):
            self.refuse(key, "expected a whole number.")
        if not low <= int(value) <= high:
            self.refuse(key, f"expected a whole number from {low} to {high:,}.{note}")
        return int(value)

    def _number(self, key: str) -> float:
        value = self.get(key)
        if isinstance(value, bool) or not isinstance(value, _NUMBER) or not math.isfinite(value):
            self.refuse(key, "expected a finite number.")
        return float(value)

    def positive(self, key: str) -> float:
        if (value := self._number(key)) <= 0:
            self.refuse(key, "expected a number above 0.")
        return value

    def fraction(self, key: str) -> float:
        if not 0 <= (value := self._number(key)) < 1:
            self.refuse(key, "expected a number from 0 up to, but not including, 1.")
        return value

    def flag(self, key: str) -> bool:
        if not isinstance(value := self.get(key), bool):
            self.refuse(key, "expected true or false.")
        return value

    def text(self, key: str) -> str:
        if not isinstance(value := self.get(key), str | int) or isinstance(value, bool):
            self.refuse(key, "expected a name.")
        return str(value)

    def words(self, key: str) -> tuple[str, ...]:
        """A list of names, or one alone."""
        value = self.get(key)
        items = value if isinstance(value, list | tuple) else [] if value is None else [value]
        if not all(isinstance(item, str | int | float) and item != "" for item in items):
            self.refuse(key, "expected a list of names, such as [a,b].")
        return tuple(map(str, items))

    def target(self) -> str:
        value = self.get("_target_")
        if not isinstance(value, str) or not all(p.isidentifier() for p in value.split(".")):
            self.refuse("_target_", "expected the dotted path of a class, such as module.Class.")
        return value

    def path(self, key: str) -> str:
        if not isinstance(value := self.get(key), str | os.PathLike) or not value:
            self.refuse(key, "expected the path of a file.")
        return os.fsdecode(value)

    def choice(self, key: str, options: Collection[str]) -> str:
        if not isinstance(value := self.get(key), str) or value not in options:
            self.refuse(key, f"there is no such option. {suggest(value, options)}")
        return value

    def finish(self, reason: str = "there is no such setting.") -> None:
        for key, value in self.values.items():
            if key not in self._read and value is not None:
                known = sorted(self._prefix + name for name in self._read - _UNLISTED)
                self.refuse(key, f"{reason} {suggest(self._prefix + str(key), known)}".strip())
