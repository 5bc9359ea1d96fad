"""Run jobs in processes on this machine.

A process serves one job after another, since importing torch takes longer than most solves. Even
one job at a time has a process of its own, so that the multirun outlives a job that is killed.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from neural_ivp.sweeping.ledger import Ledger
from neural_ivp.sweeping.worker import work


class LocalLauncher:
    queues = False

    def __init__(self, ledger: Ledger, jobs: int) -> None:
        self.ledger, self.jobs = ledger, jobs
        self._processes: dict[Connection, BaseProcess] = {}
        self._busy: dict[Connection, int] = {}

    def start(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            idle = (c for c, p in self._processes.items() if c not in self._busy and p.is_alive())
            connection = next(idle, None) or self._spawn()
            if self.jobs == 1:
                print(f"\nJob {number}: {self.ledger.entry(number).command}", flush=True)
            connection.send(number)
            self._busy[connection] = number

    def wait(self, seconds: float) -> dict[int, str]:
        ended = {}
        ready = wait(list(self._busy), seconds)
        for connection in [c for c in self._busy if c in ready]:
            cause = "It wrote no result."
            try:
                connection.recv()
            except (EOFError, OSError):
                process = self._processes.pop(connection)
                process.join()
                cause = _cause_of_death(process.exitcode or 0)
            ended[self._busy.pop(connection)] = cause
        return ended

    def stop(self, signum: int) -> None:
        for connection in self._busy:
            with suppress(ProcessLookupError):
                os.kill(self._processes[connection].pid, signum)  # type: ignore[arg-type]

    def close(self) -> None:
        self.stop(signal.SIGTERM)
        for connection in self._processes:
            connection.close()
        for process in self._processes.values():
            process.join()

    def _spawn(self) -> Connection:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self.ledger, self.jobs > 1))
        process.start()
        theirs.close()
        self._processes[ours] = process
        return ours


def _serve(connection: Connection, ledger: Ledger, quiet: bool) -> None:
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
    hint = " It may have run out of memory." if code == -signal.SIGKILL else ""
    return f"Its process was killed by {signal.Signals(-code).name}.{hint}"
