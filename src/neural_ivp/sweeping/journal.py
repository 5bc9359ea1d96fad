"""The Optuna study in a journal file, which any process that sees the disk can open."""

from dataclasses import dataclass
from pathlib import Path

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage

STUDY = "neural-ivp"
# A step is a share of a trial's epochs, so that trials of different lengths can be compared.
_STEPS = 16
# A high learning rate starts badly and often ends best, so the early errors say little.
_WARM_UP = 5


def open_study(journal: Path, pruner: optuna.pruners.BasePruner | None = None) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = JournalStorage(JournalFileBackend(str(journal)))
    return optuna.create_study(
        storage=storage, study_name=STUDY, pruner=pruner, direction="minimize", load_if_exists=True
    )


def live_trial(study: optuna.Study, number: int) -> optuna.Trial:
    """A running trial that another process asked for. Optuna has no public way to its id."""
    return optuna.Trial(study, study.get_trials(deepcopy=False)[number]._trial_id)


@dataclass(frozen=True)
class Pruner:
    """A job's `prune`: stop a trial that is behind the median of those that ran to their end."""

    journal: Path
    number: int
    epochs: int

    def __call__(self, epoch: int, error: float) -> bool:
        step = _STEPS * epoch // self.epochs
        rule = optuna.pruners.MedianPruner(n_startup_trials=4, n_warmup_steps=_WARM_UP)
        study = open_study(self.journal, rule)
        trial = live_trial(study, self.number)
        if step not in study.get_trials(deepcopy=False)[self.number].intermediate_values:
            trial.report(error, step)
        return step < _STEPS and trial.should_prune()
