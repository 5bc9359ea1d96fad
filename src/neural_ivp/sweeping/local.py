"""Run jobs in processes on this machine.

A process serves one job after another, since importing torch takes longer than most solves. Even
one job at a time has a process of its own, so that the multirun outlives a job that is killed.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from neural_ivp.sweeping.gpus import seeing_only, share
from neural_ivp.sweeping.ledger import Ledger
from neural_ivp.sweeping.worker import work


@dataclass
class _Worker:
    process: BaseProcess
    connection: Connection
    gpus: tuple[str, ...]  # the only ones that it sees; if none, it sees them all
    number: int = -1  # of its job
    deadline: float = math.inf

    def signal(self, signum: int) -> None:
        with suppress(ProcessLookupError):
            os.kill(self.process.pid, signum)  # type: ignore[arg-type]

    def end(self) -> None:
        self.connection.close()
        self.process.join()


class LocalLauncher:
    queues = False

    def __init__(self, ledger: Ledger, jobs: int, timeout: float | None = None) -> None:
        self.ledger, self.jobs, self.timeout = ledger, jobs, timeout
        self._idle: list[_Worker] = []
        self._busy: dict[Connection, _Worker] = {}

    def start(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            entry = self.ledger.entry(number)
            taken = [gpu for worker in self._busy.values() for gpu in worker.gpus]
            worker = self._worker(share(entry.trainer, taken, self.jobs))
            if self.jobs == 1:
                print(f"\nJob {number}: {entry.command}", flush=True)
            worker.number, worker.deadline = number, time.monotonic() + (self.timeout or math.inf)
            worker.connection.send(number)
            self._busy[worker.connection] = worker

    def wait(self, seconds: float) -> dict[int, str]:
        ended = {}
        ready = wait(list(self._busy), seconds)
        for connection, worker in list(self._busy.items()):
            if connection in ready:
                ended[worker.number] = self._collect(self._busy.pop(connection))
            elif time.monotonic() > worker.deadline:
                print(f"Job {worker.number} has had its {self.timeout:g} s.", flush=True)
                worker.deadline = math.inf
                worker.signal(signal.SIGTERM)
        return ended

    def stop(self, signum: int) -> None:
        # On Windows the console has told them of Ctrl-C, and `os.kill` would end them unwarned.
        if sys.platform != "win32" or signum != signal.SIGINT:
            for worker in self._busy.values():
                worker.signal(signum)

    def close(self) -> None:
        self.stop(signal.SIGTERM)
        workers = [*self._idle, *self._busy.values()]
        for worker in workers:  # first, so that they all end at once
            worker.connection.close()
        for worker in workers:
            worker.end()

    def _collect(self, worker: _Worker) -> str:
        """Take a worker's answer. Returns what to say if its job left no result."""
        try:
            worker.connection.recv()
        except (EOFError, OSError):
            worker.end()
            return _cause_of_death(worker.process.exitcode or 0)
        self._idle.append(worker)
        return "It wrote no result."

    def _worker(self, gpus: tuple[str, ...]) -> _Worker:
        """An idle one with these GPUs, or else a new one: CUDA fixes them as it starts."""
        for worker in self._idle:
            if worker.gpus == gpus and worker.process.is_alive():
                self._idle.remove(worker)
                return worker
        if self._idle and len(self._idle) + len(self._busy) >= self.jobs:
            self._idle.pop(0).end()
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self.ledger, self.jobs > 1))
        with seeing_only(gpus):
            process.start()
        theirs.close()
        return _Worker(process, ours, gpus)


def _serve(connection: Connection, ledger: Ledger, quiet: bool) -> None:
    if sys.platform != "win32":
        os.setpgid(0, 0)  # Ctrl-C then comes once, from the driver, and not also from the terminal
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            connection.send(work(ledger, connection.recv(), quiet))


def _stop_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)


def _cause_of_death(code: int) -> str:
    if code >= 0:
        return f"Its process ended with status {code}."
    name = signal.Signals(-code).name
    hint = " It may have run out of memory." if name == "SIGKILL" else ""
    return f"Its process was killed by {name}.{hint}"
