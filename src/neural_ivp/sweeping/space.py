"""Hydra's ranges as Optuna's distributions."""

from collections.abc import Iterator, Mapping

import optuna
from hydra.core.override_parser.types import IntervalSweep, RangeSweep
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from neural_ivp._errors import InputError
from neural_ivp.config.overrides import Override
from neural_ivp.sweeping.grid import listed

Distribution = CategoricalDistribution | FloatDistribution | IntDistribution
Space = Mapping[str, Distribution]


def distribution(override: Override) -> Distribution:
    parsed = override.parse()
    assert parsed is not None
    sweep = parsed.value()
    try:
        if isinstance(sweep, IntervalSweep):
            assert sweep.start is not None and sweep.end is not None
            if unknown := sweep.tags - {"log"}:
                raise ValueError(f"the only tag is log, not {min(unknown)}")
            if isinstance(sweep.start, int) and isinstance(sweep.end, int):
                return IntDistribution(sweep.start, sweep.end, log="log" in sweep.tags)
            return FloatDistribution(sweep.start, sweep.end, log="log" in sweep.tags)
    except ValueError as error:
        raise InputError(f"{override}: {str(error).rstrip('.')}.") from None
    values = listed(override)
    if isinstance(sweep, RangeSweep) and isinstance(steps := sweep.range(), range):
        return IntDistribution(min(steps), max(steps), step=abs(steps.step))
    return CategoricalDistribution(list(dict.fromkeys(values)))


def suggest(trial: optuna.Trial, space: Space) -> dict[str, str]:
    """The trial's values, as on a command line. A trial that has them already keeps them."""
    values: dict[str, object] = {}
    for key, range_ in space.items():
        if isinstance(range_, CategoricalDistribution):
            values[key] = trial.suggest_categorical(key, range_.choices)
        elif isinstance(range_, IntDistribution):
            low, high = range_.low, range_.high
            values[key] = trial.suggest_int(key, low, high, step=range_.step, log=range_.log)
        else:
            values[key] = trial.suggest_float(key, range_.low, range_.high, log=range_.log)
    return {key: str(value) for key, value in values.items()}


def extremes(space: Space) -> Iterator[dict[str, str]]:
    """Points that between them have every choice, and both ends of every interval."""
    ends = {
        key: r.choices if isinstance(r, CategoricalDistribution) else (r.low, r.high)
        for key, r in space.items()
    }
    first = {key: str(values[0]) for key, values in ends.items()}
    yield first
    for key, values in ends.items():
        for value in values[1:]:
            yield first | {key: str(value)}
