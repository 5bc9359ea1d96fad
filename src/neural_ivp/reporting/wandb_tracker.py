"""Log a job to Weights & Biases, as one W&B run however often the job is stopped and resumed."""

import os
import secrets
import shlex
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback, Trainer

from neural_ivp._errors import InputError
from neural_ivp._files import write_atomically
from neural_ivp.analysis.result import read_result
from neural_ivp.batches.run import BatchRun
from neural_ivp.config.settings import LoggerSettings, Settings
from neural_ivp.reporting import wandb_content, wandb_log
from neural_ivp.reporting.tables import COUNTERS
from neural_ivp.reporting.terminal import say
from neural_ivp.reporting.wandb_login import reason_to_stay_offline
from neural_ivp.solution.record import read_record
from neural_ivp.solution.run import Run
from neural_ivp.solvers.metrics import Metrics

_START_PATIENCE = 30  # seconds
_UPLOAD_PATIENCE = 300
_HURRIED_PATIENCE = 10  # after a signal: a scheduler allows about a minute in all


class Tracker:
    """What a job needs of a logger. This one logs nothing."""

    def __init__(self) -> None:
        self.callbacks: list[Callback] = []

    def report(self, run: Run | BatchRun) -> None:
        """Call this after `write_run`."""


@contextmanager
def tracking(
    settings: Settings,
    config: Mapping[str, Any],
    folder: Path,
    group: str | None = None,
    hurried: Callable[[], bool] = lambda: False,
) -> Iterator[Tracker]:
    """Open the job's W&B run, if `settings` ask for one, and finish it however the job ends.

    Once `hurried()` holds, it waits only a few seconds more for the upload.
    """
    if settings.logger is None or os.environ.get("WANDB_MODE") == "disabled":
        yield Tracker()
        return
    folder = Path(folder).absolute()
    offline = reason_to_stay_offline(settings.logger.mode)
    with _environment(folder, offline is not None):
        tracker, failed = None, True
        try:
            tracker = _WandbTracker(settings.logger, config, folder, group, offline)
            yield tracker
            failed = False
        finally:
            if not _wait_for(lambda: _close(tracker, failed), hurried):
                say(f"W&B is still uploading, and the run can't wait. Its log is in {folder}/wandb")


def _close(tracker: "_WandbTracker | None", failed: bool) -> None:
    import wandb

    if tracker is not None:
        tracker.finish(failed)
    with suppress(Exception):  # a client that has died has been reported already
        wandb.teardown()


def _wait_for(work: Callable[[], None], hurried: Callable[[], bool]) -> bool:
    """Returns whether `work` ended. W&B's own timeout can't be shortened once a run is open."""
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    while thread.is_alive() and not hurried():
        thread.join(0.1)
    thread.join(_HURRIED_PATIENCE)
    return not thread.is_alive()


class _WandbTracker(Tracker):
    """If W&B fails once the run is open, it says so and logs no more. The job goes on."""

    def __init__(
        self,
        logger: LoggerSettings,
        config: Mapping[str, Any],
        folder: Path,
        group: str | None,
        offline: str | None,
    ) -> None:
        self.callbacks = [_LogRows(self)]
        self._folder, self._offline = folder, offline
        self._id, resumed = _run_id(folder)
        # Before this start adds a log of its own.
        self._next = wandb_log.next_step(folder, self._id)
        options = {
            "project": logger.project,
            "entity": logger.entity,
            "group": group,
            "name": logger.run_name or f"{folder.parent.name}/{folder.name}",
            "tags": logger.tags or None,
            "job_type": "solve",
            "id": self._id,
            "resume": "allow" if resumed else None,
            "config": dict(config),
            "dir": folder,
        }
        self._run = self._open(options, must_be_online=logger.mode == "online")
        if not self._run.offline:
            self._next = self._run.step  # the server may have had less than the local log holds
        self._seen = 0  # rows, whether logged or passed over
        self._reported = self._broken = False

    def log(self, metrics: Metrics, final: bool = False) -> None:
        if self._broken:
            return
        with self._forgiving():
            if not self._seen:
                for name in metrics.columns:
                    if name not in COUNTERS:
                        self._run.define_metric(name, step_metric="epoch")
            start = self._next if final else max(self._next, self._seen)
            for step, row in wandb_content.history(metrics, start, final):
                self._run.log(row, step=step, commit=True)
                self._next = step + 1
            self._seen = len(metrics)

    def report(self, run: Run | BatchRun) -> None:
        self.log(run.metrics, final=True)
        if self._broken:
            return
        with self._forgiving():
            entry = wandb_content.conclusion(run, self._folder)
            self._run.log(entry, step=self._next, commit=True)
            self._run.summary.update(wandb_content.summary(run))
            self._run.log_artifact(wandb_content.artifact(run, self._folder, self._id))
            self._reported = True

    def finish(self, failed: bool) -> None:
        with self._forgiving():
            try:
                if not self._reported and not self._broken:
                    self._run.summary.update(self._ending(failed))
                address = None if self._run.offline else self._run.url
            finally:
                self._run.finish(exit_code=int(failed))
            say(f"W&B: {address}" if address else self._how_to_sync())

    def _open(self, options: dict[str, Any], must_be_online: bool) -> Any:
        import wandb

        def start(mode: Any) -> Any:
            settings: dict[str, Any] = {"silent": True, "console": "off"}
            if mode == "offline":  # the system monitor may query a cloud's metadata server
                settings |= {"x_disable_stats": True, "x_disable_machine_info": True}
            settings["init_timeout"] = _START_PATIENCE
            if "finish_timeout" in wandb.Settings.model_fields:  # older clients wait for ever
                settings["finish_timeout"] = _UPLOAD_PATIENCE
            return wandb.init(**options, mode=mode, settings=wandb.Settings(**settings))

        try:
            if not self._offline:
                try:
                    return start("online" if must_be_online else None)
                except (wandb.errors.CommError, wandb.errors.AuthenticationError) as error:
                    if must_be_online:
                        raise
                    self._offline = f"it couldn't connect: {error}"
            return start("offline")
        except (wandb.Error, ValueError) as error:
            raise InputError(
                f"logger: W&B couldn't start: {error} Check logger.project, logger.entity and the "
                "login, or leave logger=wandb out."
            ) from None

    def _ending(self, failed: bool) -> dict[str, str]:
        """The status of a job that ended with no verdict."""
        if not failed and (result := read_result(self._folder)):
            return {"status": result.status, "message": result.message}
        return {"status": "failed" if failed else "interrupted"}

    def _how_to_sync(self) -> str:
        starts = [str(path.parent) for path in wandb_log.logs(self._folder, self._id)]
        return (
            f"W&B logged offline ({self._offline or 'as its settings ask'}). To upload, after "
            f"`wandb login`: wandb sync {shlex.join(starts)}"
        )

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._broken:
                what = f"{type(error).__name__}: {error}"
                say(
                    f"W&B failed, and logs no more. The run's folder has it all. {what}", sys.stderr
                )
            self._broken = True


class _LogRows(Callback):
    def __init__(self, tracker: _WandbTracker) -> None:
        self._tracker = tracker

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any) -> None:
        self._tracker.log(pl_module.stepper.metrics)


def _run_id(folder: Path) -> tuple[str, bool]:
    """The id, and whether it is an earlier start's. A new run in an old folder gets its own."""
    path, record = folder / "wandb" / "run-id", read_record(folder)
    if path.exists() and (record is None or len(record.starts) > 1):
        run_id = path.read_text(errors="replace").strip()
        if run_id.isascii() and run_id.isalnum():
            return run_id, True
    run_id = secrets.token_hex(6)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, run_id + "\n")
    return run_id, False


@contextmanager
def _environment(folder: Path, offline: bool) -> Iterator[None]:
    """A client for this job alone. Only the environment can set these, and it reads them once."""
    wanted = {
        # An offline run refers to its artifact's staged files, which must outlive a compute node.
        "WANDB_DATA_DIR": str(folder / "wandb"),
        "WANDB_CACHE_DIR": str(folder / "wandb" / "cache"),
        "WANDB_SILENT": "true",
    }
    if offline:
        wanted |= {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"}
    before = {name: os.environ.get(name) for name in wanted}
    os.environ.update(wanted)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
