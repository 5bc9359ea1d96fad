"""A multirun over every combination of the listed values."""

import itertools
import math
from collections.abc import Sequence

from neural_ivp._errors import InputError
from neural_ivp._folders import output_folder
from neural_ivp.config.overrides import Override
from neural_ivp.sweeping.conclusion import conclude
from neural_ivp.sweeping.drive import drive, make_launcher
from neural_ivp.sweeping.ledger import Entry, Ledger
from neural_ivp.sweeping.multirun import Multirun

MOST_JOBS = 10_000


class GridPlan:
    adaptive = False

    def __init__(self, ledger: Ledger, entries: Sequence[Entry]) -> None:
        self.ledger = ledger
        self._waiting = ((n, e) for n, e in enumerate(entries) if not ledger.is_final(n))

    def take(self) -> int | None:
        for number, entry in self._waiting:
            self.ledger.add(number, entry)
            return number
        return None

    def finish(self, number: int) -> None:
        """A result changes nothing about the jobs to come."""


def run_grid(multirun: Multirun) -> int:
    """Returns the exit status. Every job is checked before the first one starts."""
    options = {override.key: listed(override) for override in multirun.varied}
    if math.prod(map(len, options.values())) > MOST_JOBS:
        raise InputError(f"a multirun may have {MOST_JOBS:,} jobs. Use fewer values, or sweeps=.")
    entries = [
        multirun.entry(dict(zip(options, values, strict=True)))
        for values in itertools.product(*options.values())
    ]
    with output_folder(multirun.folder, "hydra.sweep.dir") as folder:
        ledger = Ledger(folder)
        ledger.open([entry.identity() for entry in entries])
        try:
            lock = ledger.lock("grid", wait=False)
        except BlockingIOError:
            raise InputError(f"{folder}: this multirun is running already. Wait for it.") from None
        with lock:
            print(f"{len(entries)} job{'s' * (len(entries) != 1)} in {folder}", flush=True)
            stopped = drive(
                GridPlan(ledger, entries),
                make_launcher(multirun.cluster, ledger),
                ledger,
                multirun.max_batch_size,
            )
            return conclude(ledger, stopped)


def listed(override: Override) -> list[str]:
    """The values of `a,b`, `choice(…)`, `range(…)` or `glob(…)`, each as on a command line."""
    parsed = override.parse()
    assert parsed is not None
    if parsed.is_interval_sweep():
        raise InputError(
            f"{override}: an interval has no list of values. To search it, add hydra/sweeper=optuna"
        )
    try:
        values = list(itertools.islice(parsed.sweep_string_iterator(), MOST_JOBS + 1))
    except ValueError as error:
        raise InputError(f"{override}: {error}.") from None
    if not 0 < len(values) <= MOST_JOBS:
        raise InputError(f"{override}: expected from 1 to {MOST_JOBS:,} values.")
    return values
