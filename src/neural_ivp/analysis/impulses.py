"""Where a path crosses a jump of a formula that its equations hold the derivative of."""

import numpy as np

from neural_ivp._causes import Miss
from neural_ivp.analysis.path import NONE, Path
from neural_ivp.problem.impulses import JumpFinder

_LEAST = 1e-10  # of a formula's variation nearby: a table's pieces meet no better


def first_impulses(path: Path) -> dict[int, tuple[float, Miss]]:
    """For each run that meets one, the time of the first. The equations don't hold beyond it."""
    problem, found = path.problem, dict[int, tuple[float, Miss]]()
    if not problem.equations.differentiated:
        return found
    opening = np.flatnonzero(path.opens_run)
    closing = [j.before for j in path.junctions if j.before != NONE]
    segment = np.append(opening, closing).astype(np.intp)
    fraction = np.append(path.begin[opening], path.end[closing])
    run, times = path.run[segment], path.times(segment, fraction[:, None])
    states = path.sample(segment, fraction, fraction, np.zeros(1))
    times[: len(opening)] = problem.initial_time
    states[:, : len(opening), 0] = path.initial[:, run[: len(opening)] // 2]
    at, peaks = np.vstack((times[None], states)), path.sizes[:, run // 2]
    peaks = np.where(peaks > 0, peaks, problem.natural_scales.state[:, None])
    sizes = np.maximum(np.vstack((path.lengths[segment], peaks))[..., None], np.abs(at))
    hits = []
    for formulas in problem.equations.differentiated:
        finder = JumpFinder(problem, formulas)
        for own, group in finder.blocks(len(segment), len(at)):
            dynamics = path.dynamics.take(run[own] // 2)
            jumps = finder.jumps(dynamics, group, at[:, own], sizes[:, own], _LEAST)
            hits += [(index, formulas.message) for index in own[jumps].tolist()]
    for index, message in sorted(hits, key=lambda hit: abs(times[hit[0], 0] - times[0, 0])):
        t = float(times[index, 0])
        place = f"{problem.variable} = {t + path.bundle.origin:.8g}"
        found.setdefault(int(run[index]), (t, Miss("impulse", f"At {place}, {message}")))
    return found
