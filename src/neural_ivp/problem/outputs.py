"""The key `outputs`, and any other formula that is wanted along a solution."""

from collections.abc import Sequence
from typing import NamedTuple

from neural_ivp._errors import InputError, suggest
from neural_ivp.expressions import arrays
from neural_ivp.expressions.arrays import Shape
from neural_ivp.expressions.formulas import Scope
from neural_ivp.expressions.graph import Node, Variable
from neural_ivp.expressions.syntax import suffixed
from neural_ivp.problem.model import Model
from neural_ivp.problem.motion import Motion

_ADVICE = "Use the problem's coordinates, its parameters and its names under let."


class Compiled(NamedTuple):
    """A formula in terms of the state. A complex one has re and im for each element in turn."""

    nodes: tuple[Node, ...]
    shape: Shape
    is_complex: bool


def read_formula(key: str, text: str, scope: Scope, motion: Motion) -> Compiled:
    value = scope.anew(with_parts=True, advice=_ADVICE).value(key, text)
    elements = arrays.elements(value)
    is_complex = not all(z.is_real for z in elements)
    parts = [part for z in elements for part in (z.re, z.im)[: 1 + is_complex]]
    return Compiled(tuple(motion.in_state(parts)), arrays.shape_of(value), is_complex)


def read_outputs(
    model: Model, scope: Scope, motion: Motion, absent: Sequence[Variable]
) -> dict[str, Node]:
    """Real columns, by title. `absent` are the coordinates that are not part of the state."""
    split = {q.name for q in absent if q.imaginary}
    columns = {
        suffixed(q.name, "_im" if q.imaginary else "_re" * (q.name in split)): motion.value(q)
        for q in absent
    }
    known = dict(model.let + model.constraints)
    for name in model.outputs:
        if name not in known:
            raise InputError(
                f"outputs: {name} is not a name under let or constraints. "
                f"{suggest(name, known) or 'Define it under let.'}"
            )
        nodes, shape, is_complex = read_formula("outputs", name, scope, motion)
        titles = [
            suffixed(element, part)
            for element in arrays.element_names(name, shape)
            for part in (("_re", "_im") if is_complex else ("",))
        ]
        if is_complex and (f"{name}_re" in scope or f"{name}_im" in scope):
            raise InputError(f"outputs: {name}_re and {name}_im are {name}'s parts. Rename yours.")
        columns.update(zip(titles, nodes, strict=True))
    return columns
