"""Print to a terminal that may not speak UTF-8, or may have gone away."""

import os
import sys
from contextlib import suppress
from typing import TextIO

_ASCII = {
    "ρ": "rho",
    "τ": "tau",
    "λ": "lambda",
    "−": "-",
    "–": "-",
    "×": "x",
    "…": "...",
    "χ": "chi",
    "²": "^2",
}


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line, to standard output by default. Failing to is no reason to lose a run."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate(str.maketrans(_ASCII))
        text = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except OSError:
        # As after `| head`. Python flushes once more as it exits, and would change the status.
        with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
