"""Show how training is going."""

import sys
from time import monotonic

from tqdm.auto import tqdm

from neural_ivp.batches.stepper import Blocks
from neural_ivp.reporting.terminal import say
from neural_ivp.solvers.stepper import Stepper

_REDRAW = 0.1  # seconds
_LEAST_GAP = 2.0  # seconds between plain lines
_LONGEST_SILENCE = 300.0  # so that a cluster's log shows that a slow job is alive


class Progress:
    """A bar on a terminal or in a notebook. Elsewhere, a plain line for each tenth of the work."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None
        self._shown = 0.0  # when
        self._tenth = 0

    def start(self, stepper: Stepper) -> None:
        settings = stepper.settings
        optimiser = settings.optimiser.target or settings.optimiser.name
        network = f"{settings.activation} {settings.width}x{settings.depth}"
        say(
            f"Solving {stepper.problem.name} with {optimiser}: "
            f"{network if settings.depth else 'linear network'}, N_T = {settings.N_T}"
        )
        if isinstance(stepper, Blocks):
            say(_about_blocks(stepper))
            stepper.listeners.append(lambda: self.update(stepper))
        self._shown, self._tenth = monotonic(), int(10 * stepper.progress)
        if "ipykernel" in sys.modules or (sys.stdout and sys.stdout.isatty()):
            self._bar = tqdm(
                total=1.0,
                initial=stepper.progress,
                file=sys.stdout,
                leave=False,
                dynamic_ncols=True,
                bar_format="{percentage:3.0f}%|{bar}| {elapsed}<{remaining}  {desc}",
            )

    def update(self, stepper: Stepper) -> None:
        waited = monotonic() - self._shown
        if waited < (_LEAST_GAP if self._bar is None else _REDRAW):
            return
        tenth = int(10 * stepper.progress)
        if self._bar is not None:
            self._bar.n = min(stepper.progress, 1.0)
            self._bar.set_description_str(_state(stepper))
        elif not stepper.finished and (tenth != self._tenth or waited > _LONGEST_SILENCE):
            say(_line(stepper))
        else:
            return
        self._shown, self._tenth = monotonic(), tenth

    def close(self, stepper: Stepper, failed: bool) -> None:
        if self._bar is None and not failed:
            say(_line(stepper))
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _about_blocks(stepper: Blocks) -> str:
    count, ranks = len(stepper.family), stepper.ranks.size
    blocks = -(-count // stepper.block_size)
    line = f"{count:,} member{'s' * (count > 1)} in {blocks:,} block{'s' * (blocks > 1)}"
    return line + f", which leaves {ranks - blocks} of the {ranks} ranks idle" * (blocks < ranks)


def _line(stepper: Stepper) -> str:
    return f"{stepper.progress:4.0%}  {_state(stepper)}"


def _state(stepper: Stepper) -> str:
    metrics, state = stepper.metrics, f"epoch {stepper.epoch}"
    if (passes := getattr(stepper, "passes", 1)) > 1:  # else its progress would seem to go back
        state += f"  pass {passes}"
    if "members" in (row := metrics.last()):
        state += f"  members {row['members']:,.0f}  missed {row['missed']:,.0f}"
    elif metrics:
        state += f"  cost {metrics.rows[-1][metrics.columns.index('cost')]:.2e}"
    return state
