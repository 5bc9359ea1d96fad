import json

from paper.__main__ import DOCUMENT
from paper.study.half_line import BASELINE, CDFS, DATA, table
from paper.study.records import read_study


def test_document_shows_the_committed_runs_of_these_formulas():
    for name, cdf in CDFS.items():
        with (DATA / "pendulum" / f"{name.lower()}.jsonl").open(encoding="utf-8") as file:
            overrides = json.loads(file.readline())["overrides"]
        assert overrides == [*BASELINE, f"+activation.cdf='{cdf}'"]
    assert table(read_study(DATA)) in DOCUMENT.read_text("utf-8")
