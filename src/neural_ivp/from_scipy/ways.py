"""The ways through a function's branches on the time, each of which takes one call."""

from collections.abc import Callable

from neural_ivp.from_scipy.regions import Region, intersection, is_empty, region_of
from neural_ivp.from_scipy.terms import Term, UntraceableError
from neural_ivp.from_scipy.ufuncs import where

_MOST_WAYS = 512
_MOST_QUESTIONS = 20_000  # in one call, which may be in a loop that never ends

Decisions = dict[int, tuple[Term, bool]]


class Way:
    """Answers one call's conditions: as `given`, else as earlier answers imply, else with True."""

    def __init__(self, given: Decisions, search: "_Search") -> None:
        self.decisions = dict(given)  # those that could have gone otherwise
        self._search, self._questions = search, 0
        self._region: Region = {}

    def decide(self, condition: Term) -> bool:
        self._questions += 1
        yes, no = (intersection(self._region, each) for each in self._search.regions(condition))
        if condition.key not in self.decisions and not (is_empty(yes) or is_empty(no)):
            self.decisions[condition.key] = condition, True
            self._search.ways += 1
        if self._search.ways > _MOST_WAYS or self._questions > _MOST_QUESTIONS:
            raise UntraceableError(
                f"its branches on t have over {_MOST_WAYS} outcomes. Write np.where(condition, a, "
                "b) in place of each if, and t % period for what repeats."
            )
        _, answer = self.decisions.get(condition.key, (condition, is_empty(no)))
        self._region = yes if answer else no
        return answer


def every_way(trace: Callable[[Way], list[Term]]) -> list[Term]:
    """Call `trace` for each way that some time takes, and join its results by `where`."""
    return _Search(trace).follow({})


class _Search:
    def __init__(self, trace: Callable[[Way], list[Term]]) -> None:
        self.ways, self._trace = 1, trace
        self._regions: dict[int, tuple[Region, Region]] = {}

    def regions(self, condition: Term) -> tuple[Region, Region]:
        """Where it holds, and where it fails."""
        if condition.key not in self._regions:
            self._regions[condition.key] = region_of(condition, True), region_of(condition, False)
        return self._regions[condition.key]

    def follow(self, given: Decisions) -> list[Term]:
        """Trace with these decisions, and join the ways that each further one opens."""
        terms = self._trace(way := Way(given, self))
        decisions = list(way.decisions.items())
        for count in reversed(range(len(given), len(decisions))):
            key, (condition, _) = decisions[count]
            others = self.follow(dict(decisions[:count]) | {key: (condition, False)})
            terms = [where(condition, a, b) for a, b in zip(terms, others, strict=True)]
        return terms
