"""The exception for bad input, and the wording that its messages share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A problem, setting, file or argument can't be used. The message gives cause and remedy."""

    __module__ = "neural_ivp"


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `word`, or else lists them all."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    near = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if near:
        return f"Did you mean {by_lower_case[near[0]]}?"
    return f"Choose from: {', '.join(names)}." if names else ""
