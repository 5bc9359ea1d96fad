"""A multirun whose jobs Optuna chooses."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from optuna.distributions import distribution_to_json
from optuna.samplers import TPESampler
from optuna.trial import TrialState

from neural_ivp._errors import InputError
from neural_ivp._folders import output_folder
from neural_ivp.config.section import Section
from neural_ivp.sweeping.conclusion import conclude
from neural_ivp.sweeping.drive import drive, make_launcher
from neural_ivp.sweeping.journal import live_trial, open_study
from neural_ivp.sweeping.ledger import Entry, Ledger
from neural_ivp.sweeping.multirun import Multirun
from neural_ivp.sweeping.space import Space, distribution, extremes, suggest
from neural_ivp.sweeping.summary import read_row


@dataclass(frozen=True)
class StudySettings:
    n_trials: int  # in the journal, from all the commands that share it
    seed: int
    prune: bool

    @classmethod
    def read(cls, values: Mapping[str, Any]) -> "StudySettings":
        section = Section(values, "hydra.sweeper")
        for key in ("params", "max_batch_size"):  # `Multirun` reads these
            section.get(key)
        settings = cls(
            section.integer("n_trials", 1, 100_000),
            section.integer("seed", 0, 2**63 - 1),
            section.flag("prune"),
        )
        section.finish()
        return settings


class StudyPlan:
    """Trial n is job n.

    The driver of a trial holds a lock on it. So a trial that is running in the journal and has no
    lock was left by a driver that died, and whoever finds it takes it up.
    """

    adaptive = True

    def __init__(
        self, ledger: Ledger, multirun: Multirun, space: Space, settings: StudySettings
    ) -> None:
        self.ledger, self.multirun, self.space, self.settings = ledger, multirun, space, settings
        self.study = open_study(ledger.journal)
        self._claims: dict[int, ExitStack] = {}
        self._tried: set[int] = set()

    def take(self) -> int | None:
        while (claimed := self._claim()) is not None:
            number, values = claimed
            try:
                entry = self.multirun.entry(values)
            except InputError as error:  # each value is valid, but not in this company
                self.ledger.add(number, Entry(values, "", {}, "", {}, []))
                self.ledger.record(number, "failed", str(error))
            else:
                self.ledger.add(number, replace(entry, prunable=self.settings.prune))
                if not self.ledger.is_final(number):
                    return number
            self.finish(number)
            print(read_row(self.ledger, number).line(), flush=True)
        return None

    def finish(self, number: int) -> None:
        row = read_row(self.ledger, number)
        with self._claims.pop(number):
            if row.status == "failed":
                self.study.tell(number, state=TrialState.FAIL)
            elif row.status == "pruned":
                self.study.tell(number, state=TrialState.PRUNED)
            elif row.status not in ("interrupted", "unfinished"):
                # TPE ignores a failure, but learns to avoid an infinite error.
                self.study.tell(number, math.inf if row.error is None else row.error)

    def _claim(self) -> tuple[int, dict[str, str]] | None:
        with self.ledger.lock("ledger"):
            running = self.study.get_trials(deepcopy=False, states=[TrialState.RUNNING])
            number = next((trial.number for trial in running if self._take_up(trial.number)), None)
            if number is None:
                number = len(self.study.get_trials(deepcopy=False))
                if number >= self.settings.n_trials:
                    return None
                self.study.ask()
                self._take_up(number)
            self._seed(number)
            return number, suggest(live_trial(self.study, number), self.space)

    def _take_up(self, number: int) -> bool:
        if number in self._tried:
            return False
        try:
            claim = self.ledger.lock(f"{number}.claim", wait=False)
        except BlockingIOError:
            return False
        if self.study.get_trials(deepcopy=False)[number].state.is_finished():  # just now
            claim.close()
            return False
        self._claims[number] = claim
        self._tried.add(number)
        return True

    def _seed(self, number: int) -> None:
        """A stream for each trial: drivers don't repeat each other, and a restart is unseen."""
        seed = np.random.SeedSequence([self.settings.seed, number]).generate_state(1)[0]
        self.study.sampler = TPESampler(seed=int(seed))


def run_study(multirun: Multirun, settings: StudySettings) -> int:
    """Returns the exit status. The edges of the space are checked before the first trial."""
    space = {override.key: distribution(override) for override in multirun.varied}
    if not space:
        raise InputError("there is nothing to search. Give a range: 'activation.rho=interval(1,2)'")
    first, *_ = (multirun.entry(values) for values in extremes(space))
    ranges = {key: distribution_to_json(range_) for key, range_ in space.items()}
    with output_folder(multirun.folder, "hydra.sweep.dir") as folder:
        ledger = Ledger(folder)
        ledger.open({**first.identity(), "values": ranges})
        print(f"{settings.n_trials} trials in {folder}", flush=True)
        plan = StudyPlan(ledger, multirun, space, settings)
        stopped = drive(
            plan, make_launcher(multirun.cluster, ledger), ledger, multirun.max_batch_size
        )
        return conclude(ledger, stopped, plan.study)
