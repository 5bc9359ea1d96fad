"""Rank 0's work on a run, from the folder as it finds it to a result, however the run ends."""

import shlex
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from lightning.pytorch import Callback

from neural_ivp._files import write_atomically
from neural_ivp.analysis.result import RESULT, Result, write_result
from neural_ivp.batches.run import BatchRun
from neural_ivp.config.settings import Settings
from neural_ivp.problem import Problem
from neural_ivp.reporting.batch import folder as batch_folder
from neural_ivp.reporting.folder import OUTPUTS, write_run
from neural_ivp.reporting.progress import Progress
from neural_ivp.reporting.summary import print_summary
from neural_ivp.reporting.tables import metrics_csv
from neural_ivp.reporting.terminal import say
from neural_ivp.reporting.wandb_tracker import tracking
from neural_ivp.runs.checkpoint import CheckedIO, Checkpoint
from neural_ivp.runs.folder import CHECKPOINT, locked, make_room, unfinished
from neural_ivp.runs.journal import Journal
from neural_ivp.runs.signals import Interrupted, Signals
from neural_ivp.runs.stopping import KeepStopped, Pruning, StopOnSignal
from neural_ivp.solution.record import Record, read_record, write_record
from neural_ivp.solution.run import Run
from neural_ivp.solvers.interval.optimisers import check_targets
from neural_ivp.solvers.ranks import Ranks
from neural_ivp.training.configured import configured_callbacks, configured_loggers
from neural_ivp.training.hyperparameters import from_config
from neural_ivp.training.stepping import Prepared
from neural_ivp.training.trainer import train


@dataclass
class Execution:
    """One process's turn at a run. A run that is stopped and resumed takes several."""

    problem: Problem
    settings: Settings
    record: Record
    folder: Path
    ranks: Ranks
    signals: Signals
    prune: Callable[[int, float], bool] | None
    quiet: bool

    def __post_init__(self) -> None:
        period = self.settings.trainer.checkpoint_seconds
        self._checkpoint = Checkpoint(self.folder / CHECKPOINT, self.record.fingerprint, period)
        self._journal = Journal(self.folder / batch_folder.JOURNAL, self.record.fingerprint)
        self._pruning = Pruning(self.prune)
        # Before the folder is touched, since any of these may be refused.
        self._callbacks = configured_callbacks(self.settings)
        self._loggers = configured_loggers(self.settings, self.folder)
        check_targets(self.settings.optimiser)
        self._resume: str | None = None

    def run(self) -> int:
        """Returns the exit status."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with locked(self.folder):
            self._take_over_folder()
            try:
                return self._run_tracked()
            except Exception as error:
                message = f"The run failed: {type(error).__name__}: {error}"
                with suppress(OSError):  # the disk may be why
                    write_result(Result("failed", message, self.settings.tolerance), self.folder)
                raise

    def _take_over_folder(self) -> None:
        folder, checkpoint = self.folder, self._checkpoint
        if found := unfinished(folder, self.record):
            if checkpoint.path.exists():
                checkpoint.read()
                self._resume = str(checkpoint.path)
            if self.problem.task == "batch":
                checkpoint.epoch = self._journal.read()
            self.record = found
            (folder / RESULT).unlink(missing_ok=True)
            self._say(f"Resuming from epoch {checkpoint.epoch} in {folder}")
        elif aside := make_room(folder, (*OUTPUTS, *self._batch_outputs())):
            self._say(f"The folder held another, unfinished run. It is now in {aside}")
        write_record(self.record.started(checkpoint.epoch, str(self.ranks.device)), folder)

    def _batch_outputs(self) -> tuple[str, ...]:
        """Unless the folder's run was a batch, files of these names are the user's."""
        found = read_record(self.folder)
        return batch_folder.OUTPUTS if found and found.problem.get("vary") else ()

    def _run_tracked(self) -> int:
        record, signals = self.record, self.signals
        with tracking(
            self.settings, record.config, self.folder, record.group, lambda: bool(signals.number)
        ) as tracker:
            try:
                try:
                    run = self._solve(tracker.callbacks)
                    self._write(run)
                    tracker.report(run)
                finally:
                    self.signals.urgent = False
            except Interrupted:
                return self._write_interrupted()
        if self.signals.number:  # it came while the tracker closed, and is not to be ignored
            return self._write_interrupted()
        if isinstance(run, BatchRun):
            self._journal.path.unlink(missing_ok=True)  # solution.pt has it all
            if not self.quiet:
                batch_folder.print_batch_summary(run, self.folder)
        elif not self.quiet:
            print_summary(run, self.folder)
        return 0 if run.passed else 3

    def _write(self, run: Run | BatchRun) -> None:
        if isinstance(run, BatchRun):
            batch_folder.write_batch_run(run, self.folder)
        else:
            write_run(run, self.folder, figures=not self._pruning.pruned)

    def _solve(self, trackers: list[Callback]) -> Run | BatchRun:
        signals, arguments = self.signals, from_config(self.record.config, self.problem)
        pruning = self._pruning
        own = [KeepStopped(signals, pruning), self._checkpoint, StopOnSignal(signals), pruning]
        if self.problem.task == "batch":
            own.insert(0, self._journal)
        self._system = system = train(
            Prepared(self.problem, self.settings, self.ranks, arguments),
            [*own, *trackers, *self._callbacks],
            self._loggers,
            None if self.quiet else Progress(),
            plugins=[CheckedIO()],
            folder=str(self.folder),
            resume=self._resume,
        )
        signals.urgent = True  # all that follows can be done again from the checkpoint
        if signals.number or system.stopped_elsewhere:
            signals.urgent = False
            raise Interrupted
        run = system.assess()
        seconds = self._checkpoint.earlier_seconds + (run.result.seconds or 0.0)
        result = replace(run.result, seconds=seconds)
        if self._pruning.pruned:
            message = f"The sweep stopped this trial at epoch {result.epochs}: others did better."
            result = replace(result, status="pruned", message=message)
        return replace(run, result=result)

    def _write_interrupted(self) -> int:
        """There is no verdict, since a scheduler allows only seconds."""
        number = signal.Signals(self.signals.number or signal.SIGTERM)
        stepper = self._system.stepper
        when = "after training" if stepper.finished else f"at epoch {stepper.epoch}"
        remedy = shlex.quote(f"resume={self.folder}")
        message = f"{number.name} stopped the run {when}. Go on with: neural-ivp {remedy}"
        result = Result(
            "interrupted",
            message,
            self.settings.tolerance,
            cost=stepper.metrics.last().get("cost"),
            epochs=stepper.epoch,
            seconds=self._checkpoint.seconds,
        )
        write_result(result, self.folder)
        write_atomically(self.folder / "metrics.csv", metrics_csv(stepper.metrics))
        self._say(f"Interrupted. {message}")
        return 128 + number

    def _say(self, text: str) -> None:
        if not self.quiet:
            say(text)
