"""Feed a plan's jobs to a launcher until there are no more, or a signal says to stop."""

import math
import signal
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Protocol

from neural_ivp._errors import InputError
from neural_ivp.runs.signals import STOPPING
from neural_ivp.sweeping.cluster import Cluster
from neural_ivp.sweeping.ledger import Ledger
from neural_ivp.sweeping.summary import read_row

_LARGEST_ARRAY = 1000  # SLURM's default limit


class Plan(Protocol):
    adaptive: bool  # whether the next job depends on the results so far

    def take(self) -> int | None:
        """Put the next job in the ledger and return its number, or None if there is none."""

    def finish(self, number: int) -> None:
        """Take note of a job's result."""


class Launcher(Protocol):
    jobs: int  # at once
    queues: bool  # whether it can be given more than that, and holds them back itself

    def start(self, numbers: Sequence[int]) -> None: ...

    def wait(self, seconds: float) -> dict[int, str]:
        """The jobs that have ended, each with what to say if it left no result."""

    def stop(self, signum: int) -> None:
        """Tell the jobs to write a checkpoint and end."""

    def close(self) -> None: ...


def make_launcher(cluster: Cluster, ledger: Ledger) -> Launcher:
    if cluster.slurm is None:
        from neural_ivp.sweeping.local import LocalLauncher

        return LocalLauncher(ledger, cluster.jobs, cluster.timeout)
    from neural_ivp.sweeping.slurm import SlurmLauncher

    return SlurmLauncher(ledger, cluster.jobs, cluster.slurm)


def drive(
    plan: Plan, launcher: Launcher, ledger: Ledger, max_batch_size: int | None = None
) -> int | None:
    """Run the jobs. Returns the signal that stopped them, if one did."""
    running: set[int] = set()
    most = max_batch_size or math.inf
    # A batch is one job array. SLURM limits how many of an array run at once, but not of two.
    by_batches = launcher.queues and not plan.adaptive
    fresh, stopping, exhausted = not ledger.numbers(), False, False
    with _caught() as signals, closing(launcher):
        while True:
            if signals and not stopping:
                stopping = True
                print("Stopping. The jobs are writing their checkpoints.", flush=True)
                launcher.stop(signals[0])
            batch: list[int] = []
            if by_batches:
                room = 0 if running else min(most, _LARGEST_ARRAY)
            else:
                room = min(most, launcher.jobs) - len(running)
            while not (signals or exhausted) and len(batch) < room:
                if (number := plan.take()) is None:
                    exhausted = True
                else:
                    batch.append(number)
            if batch:
                _start(launcher, ledger, batch, fresh)
                running.update(batch)
                fresh = False
            if not running:
                return signals[0] if signals else None
            for number, cause in launcher.wait(0.2).items():
                running.remove(number)
                if ledger.result(number) is None:
                    stopped = ("interrupted", "It was stopped before it began to train.")
                    ledger.record(number, *(stopped if signals else ("failed", cause)))
                plan.finish(number)
                print(read_row(ledger, number).line(), flush=True)
                exhausted = False  # meanwhile, another driver may have died and left its trials


def _start(launcher: Launcher, ledger: Ledger, batch: list[int], fresh: bool) -> None:
    try:
        launcher.start(batch)
    except InputError as error:
        if fresh and not any(ledger.note("").glob("*.slurm")):
            ledger.discard()
            raise
        raise InputError(
            f"{error} Jobs in the queue go on. For the rest, repeat the command with "
            f"hydra.sweep.dir={ledger.folder}"
        ) from None


@contextmanager
def _caught() -> Iterator[list[int]]:
    """Collect the signals that ask for a stop. A second Ctrl-C ends the process at once."""
    signals: list[int] = []

    def note(signum: int, _: object) -> None:
        signals.append(signum)
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    before = {signum: signal.signal(signum, note) for signum in STOPPING}
    try:
        yield signals
    finally:
        for signum, handler in before.items():
            signal.signal(signum, handler)
