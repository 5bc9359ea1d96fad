import io
import os
import sys
from dataclasses import replace

from neural_ivp.reporting.summary import print_summary
from neural_ivp.reporting.terminal import say


def test_summary_gives_the_verdict_the_errors_and_the_folder(oscillator, tmp_path, capsys):
    print_summary(oscillator, tmp_path)
    out = capsys.readouterr().out
    assert out.startswith("Converged.")
    assert f"{oscillator.result.reference_error:.1e} against DOP853" in out
    assert str(tmp_path) in out


def test_a_miss_is_explained_on_an_ascii_terminal(blow_up, tmp_path, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    result = replace(blow_up.result, message="Try a larger ρ for θ.")
    print_summary(replace(blow_up, result=result), tmp_path)
    assert stream.buffer.getvalue().startswith(b"Not converged. Try a larger rho for \\u03b8.")


def test_a_closed_pipe_raises_nothing_then_or_at_exit():
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as stream:
        say("nobody listens", stream)
        stream.flush()
