import json

import pytest
import wandb

from neural_ivp.config.options import compose_options
from neural_ivp.solution.record import Record, write_record
from neural_ivp.wandb_report import main

GROUP = 'Noether\'s "best"/08-00 (2)'


def make_sweep(folder, **options):
    for number, (lr, width) in enumerate([(1e-4, 16), (1e-2, 32)]):
        config = compose_options(
            {"optimiser": {"name": "adam", "lr": lr}, "width": width} | options
        )
        (folder / str(number)).mkdir()
        write_record(Record(config, "henon", {}, GROUP), folder / str(number))
    (folder / "1/metrics.csv").write_text("epoch,cost,action,ode_rms/x,ode_rms/y,rho/x\n")
    return str(folder)


@pytest.fixture(autouse=True)
def no_api(monkeypatch):
    monkeypatch.setattr(wandb, "Api", lambda *_, **__: pytest.fail("This would go online."))


def test_printed_report_shows_the_sweeps_runs_metrics_and_settings(tmp_path, capsys):
    assert main([make_sweep(tmp_path, logger="wandb"), "--print", "--entity", "lab"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["project"] == {"name": "neural-ivp", "entityName": "lab"}
    grids = [block["metadata"] for block in report["spec"]["blocks"] if "metadata" in block]
    for grid in grids:
        (runs,) = grid["runSets"]
        (condition,) = runs["filters"]["filters"]
        assert (condition["key"]["name"], condition["value"]) == ("group", GROUP)
        assert runs["sort"]["keys"] == [
            {"key": {"section": "summary", "name": "error"}, "ascending": True}
        ]
    panels = [p["config"] for grid in grids for p in grid["panelBankSectionConfig"]["panels"]]
    assert [panel["metrics"] for panel in panels if panel.get("xAxis") == "epoch"] == [
        ["cost"],
        ["ode_rms/x", "ode_rms/y"],
        ["rho/x"],
        ["action"],
    ]
    (columns,) = (panel["columns"] for panel in panels if "columns" in panel)
    assert {column["accessor"]: column["log"] for column in columns} == {
        "config:optimiser.value.lr": True,
        "config:width.value": False,
        "summary:error": True,
    }


@pytest.mark.parametrize(
    ("options", "remedy"),
    [(None, "folder of a sweep"), ({}, "logger=wandb"), ({"logger": "wandb"}, "--print")],
)
def test_what_cant_be_published_gets_a_remedy(tmp_path, capsys, options, remedy):
    assert main([str(tmp_path) if options is None else make_sweep(tmp_path, **options)]) == 2
    assert remedy in capsys.readouterr().err
