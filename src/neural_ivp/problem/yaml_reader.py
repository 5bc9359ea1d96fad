"""The text of a problem file as dicts, lists and strings."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from neural_ivp import _limits as limits
from neural_ivp._errors import InputError
from neural_ivp._text import quote


def load_yaml(text: str) -> Any:
    """Read YAML with every scalar as text: YAML 1.1 would take NO for false and 010 for 8."""
    # YAML forbids tabs, and takes the no-break spaces of pasted text for letters.
    written, text = text, re.sub(r"[^\S\n]", " ", text.expandtabs(4))
    text = re.sub(r"(?m)^```\w* *$", "", text)  # the fence of an example copied from Markdown
    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
        lines = text.split("\n")
        place = f"line {mark.line + 1}: {quote(lines[mark.line])} " if mark else "this "
        cause = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
        remedy = _remedy(written, lines[mark.line] if mark else "")
        raise InputError(f"{place}is not valid YAML ({cause}). {remedy}") from None
    return None if root is None else _from_yaml(root, "", iter(range(limits.ENTRIES)))


def _remedy(text: str, line: str) -> str:
    if re.search(r"\[(?:.*, *)? *\*|[\[{].*[\w')]\[|: *\[.*\] *[-+*/@.\[]|- *\[.*=", line):
        return 'YAML reads [ ] itself: put double quotes round the formula, as in w: "[0, *u, 0]".'
    if re.search(r"(?m)^ *\t *\S", text):
        return "Some lines are indented with a tab, which counts as 4 spaces. Use spaces only."
    return "Check the brackets and the indentation, and put a space after each colon."


def _from_yaml(node: yaml.Node, path: str, allowance: Iterator[int]) -> Any:
    # Aliases can make a short file enormous.
    if next(allowance, None) is None:
        raise InputError(f"a problem may have {limits.ENTRIES} entries. Simplify the model.")
    if isinstance(node, yaml.ScalarNode):
        return None if node.value in ("", "~", "null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_from_yaml(item, path, allowance) for item in node.value]
    mapping = {}
    for key, value in node.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{path}the key on line {line} is not a name. Write name: value.")
        if key.value in mapping:
            raise InputError(
                f"{path}{key.value} is given twice, again on line {line}. Keep one of them."
            )
        mapping[key.value] = _from_yaml(value, f"{path}{key.value}: ", allowance)
    return mapping
