"""From solved blocks to a judged batch."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from neural_ivp.analysis.result import Result
from neural_ivp.batches.block import Block, judge_alone
from neural_ivp.batches.family import Family
from neural_ivp.batches.members import Members
from neural_ivp.batches.solutions import Solutions
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.solvers.metrics import Metrics

# A reference takes about fifty times as long as a member did, so long runs get a smaller sample.
_LEAST_SAMPLE, _MOST_SAMPLE, _SAMPLED_WINDOWS = 2, 8, 1000


@dataclass(frozen=True)
class BatchRun:
    """Everything that a report on a batch can draw on."""

    problem: Problem
    settings: Settings
    members: Members
    metrics: Metrics
    result: Result

    @property
    def passed(self) -> bool:
        return self.result.status == "converged"

    @property
    def solution(self) -> Solutions:
        return self.solution_for({})

    def solution_for(self, given: Mapping[str, Any]) -> Solutions:
        """Differentiable in the tensors among `given`, from which the values came."""
        return Solutions(self.members, self.result, self.settings, given)


def conclude(
    problem: Problem,
    settings: Settings,
    family: Family,
    blocks: Sequence[Block],
    metrics: Metrics,
    started: float,
) -> BatchRun:
    """Compare a sample with the reference, and sum up the members' verdicts.

    If training was stopped early, the batch holds only the members that were solved.
    """
    seconds = time.perf_counter() - started
    members = Members(family[: sum(map(len, blocks))], tuple(blocks))
    sample = [] if settings.reference == "none" else _sample(members)
    checked = list(blocks)
    for member in sample:
        number, index = members.place(member)
        own, block = members.families[number], checked[number]
        result = judge_alone(own, block.bundle, index, settings, settings.reference)
        checked[number] = block.with_results({index: result})
    members = replace(members, blocks=tuple(checked))
    result = _summed_up(members, len(family), sample, settings)
    result = replace(result, epochs=len(metrics), seconds=seconds)
    return BatchRun(problem, settings, members, metrics, result)


def _sample(members: Members) -> list[int]:
    """Of those that converged, the one with the largest estimate, and others evenly spaced."""
    converged = np.flatnonzero(members.converged)
    affordable = _SAMPLED_WINDOWS * len(members) // members.windows
    size = min(max(affordable, _LEAST_SAMPLE), _MOST_SAMPLE)
    if len(converged) <= size:
        return converged.tolist()
    spaced = converged[np.linspace(0, len(converged) - 1, size - 1).round().astype(int)]
    return np.union1d(spaced, converged[members.errors[converged].argmax()]).tolist()


def _summed_up(members: Members, asked: int, sample: list[int], settings: Settings) -> Result:
    missed, tolerance = np.flatnonzero(~members.converged).tolist(), settings.tolerance
    causes = Counter(members.results[member].cause for member in missed).most_common()
    count = len(members) - len(missed)
    who = f"All {count:,} members are" if count == asked else f"{count:,} of {asked:,} members are"
    who = "The one member is" if count == asked == 1 else who
    sentences = [f"{who} within the tolerance {tolerance:g}."]
    if local := int(members.only_local.sum()):
        sentences.append(
            f"For {local:,} of them that holds only of each window's own error, which is all that "
            "verdict=local asks."
        )
    if len(members) < asked:
        sentences.append(f"Only the first {len(members):,} were solved, since training stopped.")
        causes.append(("epochs", asked - len(members)))
    if sample:
        listed = ", ".join(map(str, sample))
        sentences.append(f"The reference checked member{'s' * (len(sample) > 1)} {listed}.")
    if missed:
        tally = ", ".join(f"{number:,} by {cause}" for cause, number in causes)
        first = next(m for m in missed if members.results[m].cause == causes[0][0])
        sentences.append(f"Missed: {tally}. Member {first}: {members.results[first].message}")
    measured = [members.results[member].reference_error for member in sample]
    # Where every member is within tolerance, or has been stopped by an event.
    covered, valid = members.extents, members.valid
    limits = (~members.converged | members.only_local)[:, None]
    low, high = np.where(limits, valid, [covered.min(), covered.max()]).T
    return Result(
        status="converged" if count == asked else "not_converged",
        message=" ".join(sentences),
        tolerance=tolerance,
        error_estimate=float(members.errors.max()),
        reference_error=max((error for error in measured if error is not None), default=None),
        valid_from=float(low.max()),
        valid_until=float(high.min()),
        windows=members.windows,
        cause=causes[0][0] if causes else None,
        verdict="local" if local else "global",
    )
