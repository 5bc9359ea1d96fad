"""Run jobs on SLURM, through hydra-submitit-launcher.

Its `launch` blocks until a whole batch has ended, gives up at the first job that dies, and needs
accounting to notice one. So the jobs are submitted here without waiting and watched with `squeue`,
and the launcher does the rest: it is what runs on the node, and what requeues.
"""

import os
import re
import signal
import subprocess
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import submitit
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.singleton import Singleton
from hydra.types import HydraContext, RunMode
from hydra_plugins.hydra_submitit_launcher import submitit_launcher
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from omegaconf import DictConfig

from neural_ivp._errors import InputError
from neural_ivp._files import write_atomically
from neural_ivp.config.shipped import CONF
from neural_ivp.sweeping.ledger import Ledger
from neural_ivp.sweeping.reservation import resources
from neural_ivp.sweeping.worker import work

_CACHED = 60.0  # seconds for which NFS may go on saying that a new file doesn't exist
_CACHED_WHEN_STOPPING = 2.0  # most cancelled jobs never began, and someone is waiting
# What a user or a site sets for sbatch. An allocation sets only SBATCH_MEM_BIND among these.
_SETTINGS = re.compile(r"SBATCH_(?!MEM_BIND).*|SLURM_(CONF.*|CLUSTERS|JWT|UMASK|ACCOUNT)")


class SlurmLauncher:
    queues = True

    def __init__(self, ledger: Ledger, jobs: int, parameters: dict[str, Any]) -> None:
        self.ledger, self.jobs, self.parameters = ledger, jobs, dict(parameters)
        self._logs = ledger.folder / self.parameters.pop("submitit_folder")
        self._ids: dict[int, str] = {}
        self._left: dict[int, tuple[str, float]] = {}  # the queue: with which id, and when
        self._patience = _CACHED
        self._changed = self._asked = time.monotonic()

    def start(self, numbers: Sequence[int]) -> None:
        known = {n: note.read_text() for n in numbers if (note := self._note(n)).exists()}
        queued = (_queue() if known else None) or set()
        arrays = defaultdict(list)
        for number in numbers:
            if known.get(number) in queued:  # it outlived the command that submitted it
                self._ids[number] = known[number]
            else:
                trainer = self.ledger.entry(number).trainer
                arrays[tuple(resources(trainer, self.parameters).items())].append(number)
        for needs, members in arrays.items():
            self._submit(members, dict(needs))
        self._changed = time.monotonic()

    def wait(self, seconds: float) -> dict[int, str]:
        """A job has ended once it has left the queue, and its result shows or is overdue."""
        time.sleep(seconds)
        self._look_at_queue()
        ended = {}
        for number, (job, when) in list(self._left.items()):
            self.ledger.refresh(number)
            if self.ledger.result(number) or time.monotonic() - when > self._patience:
                del self._left[number]
                logs = str(self._logs).replace("%j", job)
                ended[number] = f"SLURM job {job} ended with no result. Its logs are in {logs}."
        return ended

    def stop(self, signum: int) -> None:
        self._patience = _CACHED_WHEN_STOPPING
        if self._ids:
            subprocess.run(["scancel", "--quiet", *self._ids.values()], check=False)
            self._changed = time.monotonic()

    def close(self) -> None:
        """Jobs that are still in the queue go on, and the same command finds them again."""

    def _look_at_queue(self) -> None:
        # Ask less often as time goes by: the controller serves everyone.
        pause = min(30, 1 + (self._asked - self._changed) / 10)
        if not self._ids or time.monotonic() - self._asked < pause:
            return
        queued, self._asked = _queue(), time.monotonic()
        for number in [
            n for n, job in self._ids.items() if queued is not None and job not in queued
        ]:
            self._left[number] = self._ids.pop(number), self._asked

    def _note(self, number: int) -> Path:
        return self.ledger.note(f"{number}.slurm")

    def _submit(self, numbers: list[int], needs: dict[str, int]) -> None:
        parameters = {**self.parameters, **needs, "array_parallelism": self.jobs}
        executor = submitit.AutoExecutor(
            self._logs, "slurm", slurm_max_num_timeout=parameters.pop("max_num_timeout")
        )
        shared = BaseQueueConf.__dataclass_fields__
        executor.update_parameters(
            **{key if key in shared else f"slurm_{key}": item for key, item in parameters.items()},
            slurm_srun_args=["--kill-on-bad-exit"],  # or the other ranks wait for a dead one
        )
        launcher = submitit_launcher.SlurmLauncher()
        # The node composes this again. The user's files stay out, since they may change meanwhile.
        loader = ConfigLoaderImpl(create_config_search_path(str(CONF)))
        config = loader.load_configuration("config", [], RunMode.RUN)
        context = HydraContext(config_loader=loader, callbacks=Callbacks(config))
        launcher.setup(hydra_context=context, task_function=_Task(self.ledger), config=config)
        folder = QuotedString(str(self.ledger.folder), Quote.single).with_quotes()
        calls = [
            ([f"hydra.sweep.dir={folder}"], "hydra.sweep.dir", n, str(n), Singleton.get_state())
            for n in numbers
        ]
        try:
            with _environment_for_sbatch(parameters):
                jobs = executor.map_array(launcher, *zip(*calls, strict=True))
        except submitit.core.utils.FailedJobError as error:
            self._clear_away()
            reason = " ".join(str(error).replace("sbatch: error:", "").split())
            raise InputError(f"SLURM refused the job: {reason}. Check the cluster. keys.") from None
        for number, job in zip(numbers, jobs, strict=True):
            self._ids[number] = job.job_id
            write_atomically(self._note(number), job.job_id)
        listed = f"job {numbers[0]}" if len(numbers) == 1 else f"{len(numbers)} jobs"
        print(f"Submitted {listed} as SLURM job {jobs[0].job_id.split('_')[0]}.", flush=True)

    def _clear_away(self) -> None:
        """Remove what submitit wrote for a first submission that was refused."""
        folder = submitit.core.utils.JobPaths.get_first_id_independent_folder(self._logs)
        if folder.is_relative_to(self.ledger.folder) and not any(folder.rglob("*_submission.sh")):
            for pattern in (".submission_file_*.sh", f"{'[0-9a-f]' * 32}.pkl"):
                for path in folder.glob(pattern):
                    path.unlink()
            with suppress(OSError):  # it holds more
                folder.rmdir()


@contextmanager
def _environment_for_sbatch(parameters: dict[str, Any]) -> Iterator[None]:
    """Keep the user's settings for SLURM, and hide those of an allocation that this runs in."""
    settings = {key: value for key, value in os.environ.items() if _SETTINGS.fullmatch(key)}
    with submitit.helpers.clean_env() if "SLURM_JOB_ID" in os.environ else nullcontext():
        os.environ.update(settings)
        for key in parameters:  # a variable would overrule the job script's line
            os.environ.pop(f"SBATCH_{key.upper()}", None)
        try:
            yield
        finally:
            os.environ.update(settings)


class _Task:
    """The task function that the launcher calls on the node."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger

    def __call__(self, _: DictConfig) -> int:
        rank = submitit.JobEnvironment().global_rank
        status = work(self.ledger, HydraConfig.get().job.num, quiet=False, rank=rank)
        if status in (128 + signal.SIGUSR1, 128 + signal.SIGUSR2):
            # The run took the warning and has its checkpoint. Now submitit's handler may requeue.
            signal.raise_signal(signal.SIGUSR2)
        if status == 1:
            raise SystemExit(status)
        return status


def _queue() -> set[str] | None:
    """The user's jobs that haven't ended, or None if the controller doesn't answer."""
    command = ["squeue", "--all", "--array", "--noheader", "--format=%i", f"--user={os.getuid()}"]
    # A user's SQUEUE_STATES or SQUEUE_PARTITION would hide jobs.
    environment = {key: item for key, item in os.environ.items() if not key.startswith("SQUEUE_")}
    answer = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    return set(answer.stdout.split()) if answer.returncode == 0 else None
