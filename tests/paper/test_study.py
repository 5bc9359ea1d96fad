"""The study of the claims: what it measures, how it judges, and that the doc agrees."""

import json
from dataclasses import replace

import numpy as np
import pytest

from paper.__main__ import DOCUMENT
from paper.presets import prepare
from paper.study import claims
from paper.study.batch import Start, StartMembers
from paper.study.conditions import CONDITIONS, INITS, SEEDS
from paper.study.plateaus import on_plateau
from paper.study.probe import Probe
from paper.study.records import DATA, Arm, Record, Study, read_study
from paper.study.tables import fill
from paper.study.train import train_condition

GOOD, BAD = (1e-3, 2e-3, 3e-3), (0.5, 0.6, 0.7)


def record(condition, error, action=None, seed=0):
    error = np.array(error, dtype=float)
    epochs = 100.0 * np.arange(1, len(error) + 1)
    action = np.zeros_like(error) if action is None else np.array(action)
    return Record(
        "full", condition, "spread", seed, 0.0, epochs, error, error, error, action, error
    )


def verdict(text, records):
    claim = next(claim for claim in claims.CLAIMS if claim.text.startswith(text))
    return claim.verdict(Arm(records))


def test_a_member_of_the_batch_follows_the_run_of_its_own_seed(train):
    options = {"optimiser": "adam", "width": 8, "N_T": 16, "epochs": 20, "precision": 64}
    starts, t = [Start("spread", 3), Start("paper", 5)], np.linspace(0, 15, 7)
    batch = train("henon", [StartMembers(starts)], ensemble=2, **options).trajectory.members(t)
    for index, start in enumerate(starts):
        alone = train("henon", **start._asdict(), **options).trajectory(t)
        np.testing.assert_allclose(batch[:, :, index], alone, atol=1e-10)


def test_probe_recognises_a_true_trajectory_from_other_initial_values(train):
    problem, _ = prepare(["system=harmonic"])
    other = train("harmonic", system={"initial": {"q": 0.25, "q_dot": 0.5}})
    probe = Probe(problem, every=1)
    probe.sample(1, other.trajectory)
    seen = {key: value.item() for key, value in probe.histories().items()}
    action = (0.75 * np.sin(20) + np.cos(20) - 1) / 4
    expected = {"error": 0.5, "own_error": 0, "offset": 0.5, "action": action / 4, "energy": 1}
    assert seen == pytest.approx(expected, abs=1e-6)
    assert probe.true_action() == pytest.approx(action, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "errors", "expected"),
    [
        ("GELU", {"sechlu": GOOD, "gelu": BAD}, claims.HOLDS),
        ("GELU", {"sechlu": GOOD, "gelu": (1e-2, 1, 1)}, claims.FAILS),
        ("GELU", {"sechlu": BAD, "gelu": BAD}, claims.UNDECIDED),
        ("GELU", {"sechlu": GOOD}, claims.NOT_RUN),
        ("Learnable ρ helps", {"sechlu": GOOD, "fixed_rho": BAD}, claims.HOLDS),
        ("Learnable ρ helps", {"sechlu": BAD, "fixed_rho": GOOD}, claims.FAILS),
        ("Learnable ρ helps", {"sechlu": GOOD, "fixed_rho": (1e-4, 1, 1)}, claims.NO_DIFFERENCE),
        ("Two hidden", {"sechlu": BAD, "depth_3": GOOD}, claims.FAILS),
    ],
)
def test_verdict_follows_its_rule(text, errors, expected):
    records = [record(name, [error]) for name, values in errors.items() for error in values]
    assert verdict(text, records) == expected


@pytest.mark.parametrize(
    ("samples", "solved", "expected"),
    [(20, True, claims.HOLDS), (3, True, claims.FAILS), (20, False, claims.UNDECIDED)],
)
def test_unstable_pendulum_is_judged_by_the_ratio_of_epochs(samples, solved, expected):
    usual = [record(f"pendulum_{kind}", [1, 0]) for kind in ("closed", "open")]
    unstable = record("pendulum_unstable", [1] * (samples - 1) + [0 if solved else 1])
    assert verdict("The unstable", [*usual, unstable]) == expected


@pytest.mark.parametrize(
    ("learnt", "fixed", "expected"),
    [
        ([0, 0, 0], [1, 1, 0], claims.HOLDS),
        ([1, 0, 0], [1, 1, 0], claims.NO_DIFFERENCE),
        ([1, 1, 1], [1, 0, 1], claims.FAILS),
        ([1, 1, 1], [1, 1, 1], claims.UNDECIDED),
    ],
)
def test_speed_of_convergence_is_judged_by_the_first_epoch_within_tolerance(
    learnt, fixed, expected
):
    records = [record("sechlu", learnt), record("fixed_rho", fixed)]
    assert verdict("Learnable ρ converges", records) == expected


def test_plateau_is_a_still_action_short_of_the_solution():
    run = record("sechlu", [1] * 20, action=[3, 2, *[1] * 6, *range(2, 14)])
    assert np.flatnonzero(on_plateau(run)).tolist() == [4, 5]
    assert not on_plateau(replace(run, error=np.full(20, 1e-3))).any()


def test_a_condition_is_read_back_as_it_was_run(tmp_path):
    train_condition(CONDITIONS["short", "gelu"], tmp_path / "short/gelu.jsonl", ["epochs=3"])
    records = read_study(tmp_path).records
    assert [(r.init, r.seed) for r in records] == [(i, s) for i in INITS for s in SEEDS]
    assert {(r.span, r.condition) for r in records} == {("short", "gelu")}
    assert all(r.epochs.tolist() == [3] and r.error[-1] > 0.5 for r in records)


def test_document_shows_the_whole_of_the_committed_study():
    study, text = read_study(), DOCUMENT.read_text("utf-8")
    assert {(run.span, run.condition) for run in study.records} == set(CONDITIONS)
    for (span, name), condition in CONDITIONS.items():
        with (DATA / span / f"{name}.jsonl").open(encoding="utf-8") as file:
            assert json.loads(file.readline())["overrides"] == list(condition.overrides)
    assert fill(text, study) == text, "run: python -m paper tables"
    assert fill(text, Study(study.records[6:])) != text
