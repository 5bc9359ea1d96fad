"""Read a multirun's folder, and start the real command."""

import csv
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from neural_ivp.sweeping import worker

TRAIN = [sys.executable, str(Path(__file__).parents[2] / "train.py")]
SMALL = ["system=pendulum", "optimiser=adam", "width=6", "N_T=16", "samples=11", "reference=none"]


class InProcess:
    """A launcher that runs its jobs in the process of the test."""

    queues = False

    def __init__(self, cluster, ledger):
        self.jobs, self.ledger, self.numbers = cluster.jobs, ledger, []

    def start(self, numbers):
        self.numbers += numbers

    def wait(self, seconds):
        worker.work(self.ledger, number := self.numbers.pop(0), quiet=True)
        return {number: "It vanished."}

    def stop(self, signum):
        pass

    def close(self):
        pass


def report_gpus(connection, ledger, quiet):
    """In place of a local worker: each job tells which GPUs it sees."""
    with suppress(EOFError):
        while True:
            number = connection.recv()
            ledger.record(number, "not_converged", os.environ["CUDA_VISIBLE_DEVICES"])
            connection.send(3)


def summary(folder):
    with (Path(folder) / "summary.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def result(folder):
    return json.loads((Path(folder) / "result.json").read_text())


def starts(folder):
    """The epoch at which each attempt at a run began."""
    record = Path(folder) / "run.json"
    return [s["epoch"] for s in json.loads(record.read_text())["starts"]] if record.exists() else []


@contextmanager
def started(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, process):
    deadline = time.monotonic() + 240
    while not condition():
        assert process.poll() is None, process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.05)
