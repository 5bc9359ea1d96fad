"""Which equation determines which unknown, judged by structure alone."""

from collections.abc import Callable, Iterable, Mapping, Sequence


class Matching:
    """Pairs of an equation and an unknown, grown one equation at a time.

    Attributes:
        owner: {unknown: equation}.
    """

    def __init__(self, candidates: Callable[[int], Iterable[int]]) -> None:
        self.owner: dict[int, int] = {}
        self._candidates = candidates
        self._owned: dict[int, int] = {}

    def claim(self, equation: int) -> tuple[list[int], list[int]] | None:
        """Find the equation an unknown, moving others if need be.

        If there is none, return the equations that compete, and the too few unknowns they share.
        """
        reached_by: dict[int, int] = {}
        competing = [equation]
        for row in competing:
            for unknown in self._candidates(row):
                if unknown in reached_by:
                    continue
                reached_by[unknown] = row
                if unknown not in self.owner:
                    self._shift(unknown, reached_by)
                    return None
                competing.append(self.owner[unknown])
        return competing, list(reached_by)

    def _shift(self, free: int | None, reached_by: Mapping[int, int]) -> None:
        while free is not None:
            row = reached_by[free]
            self.owner[free] = row
            self._owned[row], free = free, self._owned.get(row)


def match(
    candidates: Sequence[Iterable[int]], order: Iterable[int] | None = None
) -> dict[int, int]:
    """Give as many equations as possible one of their candidate unknowns: {unknown: equation}.

    An equation is left out only if those before it in `order` leave it nothing.
    """
    matching = Matching(candidates.__getitem__)
    for equation in range(len(candidates)) if order is None else order:
        matching.claim(equation)
    return matching.owner


def differentiations(
    signature: Sequence[Mapping[int, int]], lowest: Sequence[int]
) -> tuple[list[int], list[int], dict[int, int]]:
    """Pantelides's algorithm: how often to differentiate each equation to solve for derivatives.

    Args:
        signature: For each equation, the highest derivative of each variable in it. It must be
            possible to give each equation a variable of its own.
        lowest: The least order that each variable is to have.

    Returns:
        The count for each equation, the resulting order of each variable, and {variable: equation}.
    """
    counts, orders = [0] * len(signature), list(lowest)
    matching = Matching(
        lambda i: (j for j, n in signature[i].items() if n + counts[i] == orders[j])
    )
    for equation in range(len(signature)):
        while stuck := matching.claim(equation):
            for i in stuck[0]:
                counts[i] += 1
            for j in stuck[1]:
                orders[j] += 1
    return counts, orders, matching.owner


def blocks(needs: Sequence[Sequence[int]]) -> list[list[int]]:
    """Group the unknowns that need each other, with each group after those that it needs.

    This is the path-based search for strong components, without recursion.
    """
    groups: list[list[int]] = []
    depth: dict[int, int] = {}  # an unknown's place on the path; -1 once it has a group
    path: list[int] = []
    starts: list[int] = []
    pending = [(-1, iter(range(len(needs))))]
    while pending:
        unknown, rest = pending[-1]
        other = next(rest, None)
        if other is None:
            pending.pop()
            if pending and starts[-1] == depth[unknown]:
                start = starts.pop()
                groups.append(sorted(path[start:]))
                depth.update(dict.fromkeys(path[start:], -1))
                del path[start:]
        elif other not in depth:
            depth[other] = len(path)
            starts.append(len(path))
            path.append(other)
            pending.append((other, iter(needs[other])))
        else:
            while 0 <= depth[other] < starts[-1]:
                starts.pop()
    return groups
