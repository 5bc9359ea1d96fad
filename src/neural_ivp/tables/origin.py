"""The zero of time that a problem's dated tables share."""

import math
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

from neural_ivp._errors import InputError
from neural_ivp._text import quote

_PERIODS = {"dates": 86400, "clock": 86400, "stopwatch": 3600}  # the most telling kind first


class Origin(NamedTuple):
    """The earliest moment in a column of dates or clock times."""

    kind: str
    days: tuple[int, ...]  # the ordinals that its date may have; none without dates
    seconds: int  # from midnight, in UTC if it is zoned
    fraction: float  # of a second
    zoned: bool
    length: float  # seconds to the column's latest moment

    def __str__(self) -> str:
        minutes, seconds = divmod(self.seconds, 60)
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        day = f"{date.fromordinal(self.days[0])} " if len(self.days) == 1 else ""
        return day + clock + f"{self.fraction:.6f}".strip("0").rstrip(".") + " UTC" * self.zoned

    def to_plain(self) -> dict[str, Any]:
        return self._asdict() | {"days": [str(date.fromordinal(day)) for day in self.days]}

    @classmethod
    def from_plain(cls, plain: Any) -> "Origin":
        try:
            kind, days, seconds, fraction, zoned, length = (plain[key] for key in cls._fields)
            days = tuple(date.fromisoformat(str(day)).toordinal() for day in days)
            sound = kind in _PERIODS and bool(days) == (kind == "dates")
            if sound and math.isfinite(fraction + length):
                return cls(kind, days, int(seconds), float(fraction), bool(zoned), float(length))
        except (LookupError, TypeError, ValueError, OverflowError):
            pass
        raise InputError(f"origin: {quote(plain)} is not as a stored table has it. Remove it.")

    def since(self, zero: "Origin") -> float:
        """The seconds from `zero` to this moment. Raises `InputError` if that is in doubt."""

        def doubt(cause: str, remedy: str) -> InputError:
            return InputError(
                f"its times start at {self} and another table's at {zero}, but {cause}. {remedy}"
            )

        if self == zero:
            return 0.0
        undated = "Give both tables full dates, or both plain numbers."
        gap, kinds = self.seconds - zero.seconds, {self.kind, zero.kind}
        rest = self.fraction - zero.fraction
        from_zero = [e.kind for e in (self, zero) if not (e.days or e.seconds or e.fraction)]
        if len(kinds) > 1 and "stopwatch" in kinds:
            if "stopwatch" in from_zero:
                return 0.0
            raise doubt("minutes and seconds don't say which hour it is", undated)
        if self.zoned != zero.zoned:
            raise doubt("only one has a time zone", "Give both their zones, or neither.")
        if kinds == {"dates"}:
            if self.days != zero.days and len(self.days + zero.days) > 2:
                raise doubt(
                    "either the day or the month could come first",
                    "Put (dd/mm/yyyy) or (mm/dd/yyyy) in the columns' titles.",
                )
            return gap + _PERIODS["dates"] * (self.days[0] - zero.days[0]) + rest
        if len(kinds) > 1 and from_zero and (gap or rest):
            raise doubt("0:00 could be midnight or the start of the other", undated)
        # Without dates, it is the one turn of the clock on which the tables overlap.
        period = _PERIODS[self.kind]
        first = math.floor((-max(self.length, 1e-6) - gap - rest) / period) + 1
        last = math.ceil((zero.length - gap - rest) / period) - 1
        if first == last:
            return gap + period * first + rest
        if len(kinds) == 1 and not (gap or rest):  # two logs that were started together
            return 0.0
        raise doubt("clock times alone don't show how far apart that is", undated)


def most_telling(origins: Iterable[Origin]) -> Origin | None:
    """The first of those with dates, or else with clock times."""
    return min(origins, key=lambda origin: list(_PERIODS).index(origin.kind), default=None)
