"""Figures of an Optuna search: its history, which settings matter, and how."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import optuna
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.importance import PedAnovaImportanceEvaluator, get_param_importances
from optuna.trial import FrozenTrial, TrialState, create_trial

from neural_ivp.drawing.style import COLOURS, GREY, INK, MISS, legend_on_top, new_figure, plain
from neural_ivp.sweeping.figures import FLOOR, Drawing


def study_figures(study: optuna.Study) -> Iterator[Drawing]:
    ended = [trial for trial in study.trials if trial.state.is_finished()]
    if ended:
        yield _history(ended)
    if len(measured := [trial for trial in ended if _error(trial)]) > 1:
        yield _importance(measured)
        yield _slices(measured)


def _error(trial: FrozenTrial) -> float | None:
    """A pruned trial has the last error that it reported."""
    return None if trial.value is None or math.isinf(trial.value) else max(trial.value, FLOOR)


def _kinds(trials: Sequence[FrozenTrial]) -> Iterator[tuple[list[FrozenTrial], dict[str, Any]]]:
    for state, style in (
        (TrialState.PRUNED, {"label": "pruned", "color": GREY, "markerfacecolor": "none"}),
        (TrialState.COMPLETE, {"label": "ran to its end", "color": COLOURS[0]}),
    ):
        if chosen := [trial for trial in trials if trial.state == state and _error(trial)]:
            yield chosen, style


def _history(trials: Sequence[FrozenTrial]) -> Drawing:
    figure, (axes,) = new_figure()
    for chosen, style in _kinds(trials):
        numbers, errors = [t.number for t in chosen], np.array([_error(t) for t in chosen])
        axes.plot(numbers, errors, "o", **style)
        axes.set_yscale("log")
        if chosen[0].state == TrialState.COMPLETE:
            best = np.minimum.accumulate(errors)
            steps = [*numbers, trials[-1].number], [*best, best[-1]]
            axes.step(*steps, where="post", color=INK, linewidth=1, label="best so far")
    if lost := [trial.number for trial in trials if not _error(trial)]:
        edge = axes.get_xaxis_transform()
        style = {"color": MISS, "label": "failed or diverged"}
        axes.plot(lost, [1] * len(lost), "x", transform=edge, clip_on=False, **style)
    axes.set(xlabel="trial", ylabel="error")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_on_top(figure)
    return Drawing("history", figure, "The error of each trial, in the order they were tried.")


def _importance(trials: Sequence[FrozenTrial]) -> Drawing:
    # Optuna leaves pruned trials out, and with them the evidence of which values are poor.
    study = optuna.create_study()
    for trial in trials:
        study.add_trial(
            create_trial(
                value=_error(trial), params=trial.params, distributions=trial.distributions
            )
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about few trials, which the caption states
        # PED-ANOVA uses only the order of the errors, which may span ten decades.
        evaluator = PedAnovaImportanceEvaluator(target_quantile=0.25, evaluate_on_local=False)
        shares = get_param_importances(study, evaluator=evaluator)
    figure, (axes,) = new_figure(height=0.2 + 0.3 * len(shares))
    bars = axes.barh([plain(key) for key in shares], list(shares.values()), 0.6)
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.set(xlabel="importance", axisbelow=True)
    axes.invert_yaxis()
    caption = (
        f"How narrowly the best quarter of the {len(trials)} trials gather in each setting's range "
        "(PED-ANOVA). With few trials this is a rough guide."
    )
    return Drawing("importance", figure, caption)


def _slices(trials: Sequence[FrozenTrial]) -> Drawing:
    space = trials[0].distributions
    columns = min(2, len(space))
    figure, panels = new_figure(math.ceil(len(space) / columns), columns, height=2.0)
    for axes, (key, range_) in zip(panels, space.items(), strict=False):
        for chosen, style in _kinds(trials):
            places = [range_.to_internal_repr(trial.params[key]) for trial in chosen]
            axes.plot(places, np.array([_error(t) for t in chosen]), "o", markersize=4, **style)
        axes.set(xlabel=plain(key), yscale="log")
        if isinstance(range_, CategoricalDistribution):
            labels = [plain(str(choice)[-16:]) for choice in range_.choices]
            axes.set_xticks(range(len(labels)), labels, rotation=30, ha="right")
        elif getattr(range_, "log", False):
            axes.set_xscale("log")
            if (span := np.ptp(np.log10(axes.get_xlim()))) < 2.5:
                axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 1.5 else (1, 3)))
                axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
                axes.tick_params(which="minor", labelbottom=span < 0.5)
        elif isinstance(range_, IntDistribution):
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in panels[::columns]:
        axes.set_ylabel("error")
    for axes in panels[len(space) :]:
        axes.set_visible(False)
    legend_on_top(figure)
    return Drawing("settings", figure, "The error against each setting.")
