"""The keys `data`, `columns` and `fit`: measurements, and the unknowns that they determine."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from neural_ivp._errors import InputError, suggest
from neural_ivp._text import quote
from neural_ivp.problem.constants import Constants
from neural_ivp.problem.entries import scalar
from neural_ivp.problem.inputs import shared_origin
from neural_ivp.problem.quantities import Quantity, find_quantities
from neural_ivp.tables import Assignment, Vocabulary, read_observations
from neural_ivp.tables.table import blaming

if TYPE_CHECKING:
    from neural_ivp.problem.problem import Problem


def with_measurements(problem: Problem) -> Problem:
    """Read the problem's table. Its document then holds the columns, and needs no other file."""
    document = dict(problem.document)
    if "data" not in document:
        for key in ("fit", "columns"):
            if document.get(key):
                raise InputError(f"{key}: there are no measurements. Add, say, data: measured.csv")
        return problem
    if "final" in document:
        raise InputError(
            "data: a path between two endpoints can't be fitted. Replace final by guesses of the "
            "initial velocities, and list those under fit."
        )
    assignments = [_assignment(*entry) for entry in document.pop("columns", {}).items()]
    names = problem.coordinates[: problem.visible]
    vocabulary = Vocabulary(names, problem.variable, [*document.get("let", ()), *problem.outputs])
    zero = shared_origin(document)
    with blaming("data"):
        data = read_observations(document["data"], vocabulary, problem.time, assignments, zero)
    formulas = [column.name for column in data.columns if column.is_formula]
    for formula in formulas:
        with blaming("columns" if assignments else "data"):
            if len(problem.formula_nodes(formula)) != 1:
                raise InputError(
                    f"{quote(formula)} is not one real number. Name the part that was measured, "
                    f"as in columns: {{re({formula}): …}} or {{'{formula}[0]': …}}"
                )
    document["data"] = data.to_plain()
    if formulas:
        document["columns"] = {formula: formula for formula in formulas}
    return replace(problem, document=document, data=data, unknowns=_unknowns(problem))


def _assignment(formula: object, entry: Any) -> Assignment:
    key = f"columns.{formula}"
    given = dict(entry) if isinstance(entry, Mapping) else {"title": entry}
    for name in given.keys() - {"title", "scale"}:
        raise InputError(f"{key}.{name}: unknown key. {suggest(name, ['title', 'scale'])}")
    title, scale = given.get("title", formula), given.get("scale")
    if not isinstance(title, str | int | float) or not str(title).strip():
        raise InputError(
            f"{key}: this must be a column's title, or {{title: …, scale: …}}. Put quotes round a "
            "title that has brackets or a comma."
        )
    if scale is not None:
        scale = Constants({}).real(f"{key}.scale", scalar(f"{key}.scale", scale))
        if not scale:
            raise InputError(f"{key}.scale: it is zero. Give the factor to the problem's unit.")
    return Assignment(str(formula), title if isinstance(title, str) else f"{title:g}", scale)


def _unknowns(problem: Problem) -> tuple[Quantity, ...]:
    document = problem.document
    with blaming("fit"):
        unknowns = find_quantities(document.get("fit", ()), problem.quantities)
    fitted = [q.key + q.part for q in unknowns if q.component is None]
    times = {"time": document["time"], "initial_time": [document.get("initial_time", 0.0)]}
    for key, entries in times.items():
        formulas = [entry for entry in entries if entry != "inf"]
        for name, rates in zip(fitted, problem.constants.rates(formulas, fitted).T, strict=True):
            if rates.any():
                raise InputError(f"{key}: it depends on {name}, which is fitted. Give numbers.")
    return unknowns
