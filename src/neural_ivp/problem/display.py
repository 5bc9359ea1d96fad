"""The equations of motion as text."""

from neural_ivp.expressions.graph import Variable
from neural_ivp.expressions.operations import TINY
from neural_ivp.expressions.printing import formula_text
from neural_ivp.expressions.syntax import primed, stem, suffixed
from neural_ivp.problem.equations import Equations
from neural_ivp.problem.model import Model

_LONGEST = 2000  # characters in one equation
_MOST_CUT = 20  # after so many equations that are longer, the rest are only counted


def equations_text(model: Model, equations: Equations) -> tuple[str, ...]:
    """Each highest derivative's formula; or, if they are found together, what must vanish."""
    unknowns = [unknown for block in equations.blocks for unknown in block.unknowns]
    split = model.complex_names | {stem(q.name) for q in unknowns if q.imaginary}

    def name(q: Variable) -> str:
        if q.kind == "time":
            return model.variable
        part = "_im" if q.imaginary else "_re" * (stem(q.name) in split)
        return primed(suffixed(q.name, part), q.order)

    if equations.is_constrained or len(unknowns) > len(equations.blocks):
        rows = [("", residual.node, " = 0") for residual in equations.residuals]
    else:
        unknowns.sort(key=lambda q: equations.index[q._replace(order=0)])
        rows = [(f"{name(q)} = ", equations.motion.value(q), "") for q in unknowns]
    lines, cut = list[str](), 0
    for before, node, after in rows:
        if cut == _MOST_CUT:
            return (*lines, f"… and {len(rows) - len(lines)} more")
        # The guard that keeps a length's derivative finite is no part of the physics.
        text = formula_text(node, name, _LONGEST).replace(f" + {TINY}", "")
        lines.append(before + text + after)
        cut += text.endswith("…")
    return tuple(lines)
