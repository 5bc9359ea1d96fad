"""What to say about a name or a notation that formulas don't have."""

import re
from collections.abc import Collection, Container

from neural_ivp._errors import suggest

_PRIMES = "Write a time derivative as x' or x_dot."
_NOISE = "Random terms are not supported: give one recorded path of the noise under inputs."
_IMPULSE = "A Dirac delta is not supported: give the jump that it causes under events, with set."
DELAY = "Delays are not supported: an equation may use only the present state."

_NAMES = {
    "e": "For the exponential, write exp(x).",
    **dict.fromkeys(("i", "j", "I"), "The imaginary unit is 1j."),
    **dict.fromkeys(("d", "dt"), _PRIMES),
    **dict.fromkeys(("nan", "NaN", "inf"), "Numbers must be finite."),
    **dict.fromkeys(("dW", "dB", "dW_t", "noise", "randn", "rand", "random"), _NOISE),
}
_FUNCTIONS = {
    **dict.fromkeys(("step", "piecewise", "if"), "Write where(condition, a, b)."),
    **dict.fromkeys(("diff", "derivative"), _PRIMES),
    **dict.fromkeys(("delta", "δ", "dirac", "diracdelta", "dirac_delta", "impulse"), _IMPULSE),
    **dict.fromkeys(("rand", "randn", "random", "normal", "uniform", "gauss", "noise"), _NOISE),
    **dict.fromkeys(("white_noise", "wiener", "dw", "xi", "ξ", "eta", "η"), _NOISE),
    **dict.fromkeys(("delay", "lag", "past"), DELAY),
    "pow": "Write a power as a^b.",
    "array": "Write an array as a list, such as [1, 2].",
}
_LEIBNIZ = re.compile(r"\b(d(?:\^?[2-9] ?)?([^\W\d]\w{0,40})) ?/ ?d([^\W\d]{1,40})")


def for_notation(text: str, known: Container[str], variable: str | None) -> str | None:
    """The remedy if the text has a derivative such as dy/dx."""
    for written, name, by in _LEIBNIZ.findall(text):
        if name in known and written not in known:
            if variable in (by, None):
                return f"{written}/d{by} is not read as a derivative. {_PRIMES}"
            return (
                f"{written}/d{by} is not read as a derivative. Write {name}' for the first, "
                f"{name}'' for the second, and add variable: {by}"
            )
    return None


def for_name(
    name: str, known: Collection[str], functions: Container[str], variable: str | None, advice: str
) -> str:
    """`variable` is None where formulas can't depend on one."""
    if name in functions:
        return f"It is a function: write {name}(x)."
    if name in _NAMES:
        return f"{_NAMES[name]} {advice}"
    if name.startswith("d") and name.lstrip("d2") in known:
        return _PRIMES
    if name == "t" and variable:
        return f"The variable here is {variable}. {advice}"
    for cut in range(1, min(len(name), 20)):
        if name[:cut] in known and name[cut:] in known:
            return f"Did you mean {name[:cut]}*{name[cut:]}? {advice}"
    nearest = suggest(name, [*known, "pi"])
    if variable == "t" and len(name) <= 5:
        advice += f" If it is the independent variable, add variable: {name}"
    return f"{nearest} {advice}" if nearest.endswith("?") else advice


def for_function(name: str, functions: Collection[str]) -> str:
    if remedy := _FUNCTIONS.get(name.lower()):
        return remedy
    nearest = suggest(name, functions)
    return nearest if nearest.endswith("?") else "If it is a table of values, add it under inputs."
