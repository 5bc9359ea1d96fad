"""A problem: formulas with values, read from a file or a mapping and checked."""

from __future__ import annotations

import contextlib
import copy
import functools
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from neural_ivp._errors import InputError, suggest
from neural_ivp._text import read_text
from neural_ivp.expressions.graph import TIME
from neural_ivp.expressions.syntax import primed
from neural_ivp.problem import checks
from neural_ivp.problem.boundary import Boundary, Task
from neural_ivp.problem.constants import Constants, by_part
from neural_ivp.problem.document import Document, normalise, scalar
from neural_ivp.problem.dynamics import Dynamics
from neural_ivp.problem.endpoints import read_final
from neural_ivp.problem.equations import Equations, Model, derive, read_formula
from neural_ivp.problem.names import initial_keys
from neural_ivp.problem.quantities import Quantity, every_quantity, find_quantities, read_fit
from neural_ivp.problem.scales import Scales, find_scales
from neural_ivp.problem.yaml_reader import load_yaml
from neural_ivp.tables import Observations

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


@dataclass(frozen=True)
class Problem:
    """An initial value problem in m real coordinates of first or second order.

    Attributes:
        name: What messages call it.
        document: Plain data from which `read_problem` rebuilds it.
        coordinates: The user's, a complex g as g_re and g_im, then the hidden ones (x_ddot) that
            reduce higher orders.
        visible: How many of the coordinates are the user's.
        orders: Each coordinate's order, 1 or 2.
        boundary: The initial values, or the positions at both ends.
        data: Measurements. `document` holds them as columns, so that it needs no other file.
        unknowns: What is to be fitted to `data`.
    """

    name: str
    document: Document = field(repr=False)
    coordinates: tuple[str, ...]
    visible: int
    orders: tuple[int, ...]
    boundary: Boundary
    time: tuple[float, float]
    parameters: dict[str, float | complex]
    data: Observations | None = field(repr=False, compare=False)
    unknowns: tuple[Quantity, ...]
    _model: Model = field(repr=False)
    _stated_time: float | None = field(repr=False)
    _stated_lengths: dict[str, float] = field(repr=False)
    events: tuple = ()
    variable: str = "t"
    outputs: tuple[str, ...] = ()
    arrays: dict = field(default_factory=dict)
    singular_start: bool = False
    backwards: bool = False
    equations_text: tuple[str, ...] = ()

    @property
    def horizon(self) -> float:
        return self.time[1]

    @functools.cached_property
    def constants(self) -> Constants:
        return Constants(self.document.get("parameters", {}))

    def is_formula(self, quantity: Quantity) -> bool:
        section = "parameters" if quantity.component is None else "initial"
        return isinstance(self.document[section][quantity.key], str)

    def formula_nodes(self, text: str) -> tuple:
        value = read_formula(self._model, text)
        return (value.re,) if value.is_real else (value.re, value.im)

    def formula(self, text: str) -> Any:
        function = self.dynamics.function(self.formula_nodes(text))
        return lambda t, y: v[0] if len(v := function(t, y)) == 1 else v[0] + 1j * v[1]

    def output_values(self, t: Any, y: Any) -> Any:
        return self.dynamics.function(())(t, y)

    def initial_rates(self, quantities: Any) -> Any:
        rates = np.zeros((len(self.initial), len(quantities)))
        columns = [i for i, q in enumerate(quantities) if q.component is None]
        names = [quantities[i].key + quantities[i].part for i in columns]
        varied = {q.key for q in quantities if q.component is not None}
        for q in self.quantities:
            if q.component is not None and q.key not in varied:
                row = self.constants.rates([self.document["initial"][q.key]], names)[0]
                rates[q.component, columns] = row.imag if q.part == "_im" else row.real
        for column, q in enumerate(quantities):
            if q.component is not None:
                rates[q.component, column] = 1.0
        return rates

    def with_values(self, values: Mapping[str, Any], span: Any = None) -> Problem:
        document = {k: v for k, v in self.document.items() if k not in ("data", "fit", "columns")}
        if span:
            document |= {"time": [float(end) for end in span], "initial_time": self.initial_time}
        for name, value in values.items():
            (q, *others) = find_quantities([name], self.quantities)
            section = "parameters" if q.component is None else "initial"
            if q.part and not others:
                old = self.constants.value("", document[section][q.key])
                value = complex(old.real, value) if q.part == "_im" else complex(value, old.imag)
            document[section] = document[section] | {q.key: scalar(name, value)}
        problem = _build(document, self.name)
        if span:
            return problem
        return replace(
            problem, document=self.document | document, data=self.data, unknowns=self.unknowns
        )

    def members(self, values: Mapping[str, Any]) -> tuple[Dynamics, Any]:
        rows = zip(*values.values(), strict=True)
        each = [self.with_values(dict(zip(values, row, strict=True))) for row in rows]
        parameters = {k: np.array([[p.parameters[k]] for p in each]) for k in self.parameters}
        return self.dynamics.with_parameters(parameters), np.array([p.initial for p in each]).T

    def shifted(self, origin: float) -> Problem:
        if not origin:
            return self
        time = (self.time[0] - origin, self.time[1] - origin)
        other = replace(
            self, time=time, boundary=replace(self.boundary, time=self.initial_time - origin)
        )
        vars(other).update(
            dynamics=self.dynamics.shifted(origin), natural_scales=self.natural_scales
        )
        return other

    @property
    def initial(self) -> tuple[float, ...]:
        return self.boundary.state

    @property
    def initial_time(self) -> float:
        return self.boundary.time

    @property
    def task(self) -> Task:
        return "fit" if self.unknowns else self.boundary.task

    @functools.cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self._model, self.parameters, self.document.get("parameters", {}))

    @functools.cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """All parameters and initial values."""
        return every_quantity(self.document, self.parameters, derive(self._model))

    @functools.cached_property
    def natural_scales(self) -> Scales:
        """The scales that the equations and values suggest, whatever the file states."""
        return find_scales(self.dynamics, self.orders, self.initial, self.time, self.initial_time)

    @functools.cached_property
    def scales(self) -> Scales:
        """The scales that the file states, and the natural ones for the rest."""
        stated = self._stated_lengths
        if self._stated_time is None and not stated:
            return self.natural_scales
        tau = self._stated_time or self.natural_scales.time
        lengths = np.array(
            [
                stated.get(name) or self.natural_scales.lengths[i]
                for i, name in enumerate(self.coordinates)
            ]
        )
        speeds = lengths[np.array(self.orders) == 2] / tau
        return Scales(tau, lengths, np.concatenate([lengths, speeds]))


def read_problem(
    source: str | os.PathLike[str] | Mapping[str, Any], name: str | None = None
) -> Problem:
    """Read and check a problem file, or a mapping with the same content.

    `name` starts each message; it is the file's name by default. Raises `InputError`.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))  # noqa: PTH111 - pathlib's raises on ~nobody
        name = name or path.name or str(path)
        text = read_text(path, name)
        with _blaming(name):
            document = copy.deepcopy(_parse_file(text))
            for key in ("data", "vary"):
                if isinstance(table := document.get(key), str):
                    document[key] = str(path.parent / os.path.expanduser(table))  # noqa: PTH111
            return _build(document, name)
    name = name or "problem"
    with _blaming(name):
        return _build(normalise(source), name)


@functools.lru_cache(maxsize=32)
def _parse_file(text: str) -> Document:
    return normalise(load_yaml(text))


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except RecursionError:
        raise InputError(
            f"{name}: its lists, formulas or definitions are nested too deeply. Flatten them, and "
            "define each name above its first use."
        ) from None


def _build(document: Document, name: str) -> Problem:
    keys = initial_keys(document)
    constants = Constants(document.get("parameters", {}))
    start = {
        slot: constants.value(f"initial.{key}", document["initial"][key])
        for slot, key in keys.items()
    }
    time, initial_time = _times(document, constants)
    values = [*constants.parameters.items(), *((q, value) for (q, _), value in start.items())]
    model = Model(
        lagrangian=document.get("lagrangian"),
        equations=tuple(document.get("equations", ())),
        let=tuple((key, str(formula)) for key, formula in document.get("let", {}).items()),
        coordinates=tuple(q for q, order in keys if order == 0),
        parameters=tuple(constants.parameters),
        complex_names=frozenset(key for key, value in values if isinstance(value, complex)),
    )
    equations = derive(model)
    if "final" in document:
        final = read_final(document, constants, equations, keys, initial_time == time[0])
        boundary = Boundary.between(time, tuple(start[q, 0].real for q in model.coordinates), final)
    else:
        _check_initial_keys(equations, keys)
        parts = [(start[q.name, q.order], q.imaginary) for q in equations.state]
        boundary = Boundary(initial_time, tuple(z.imag if im else z.real for z, im in parts))
    stated_time, stated_lengths = _stated_scales(document.get("scales", {}), constants, equations)
    data, unknowns = read_fit(document, constants, equations, time)
    if data:
        document["data"] = data.to_plain()
    problem = Problem(
        name=name,
        document=document,
        coordinates=equations.coordinates,
        visible=equations.visible,
        orders=equations.orders,
        boundary=boundary,
        time=time,
        parameters=constants.parameters,
        data=data,
        unknowns=unknowns,
        _model=model,
        _stated_time=stated_time,
        _stated_lengths=stated_lengths,
    )
    state = dict(zip(equations.state, boundary.state, strict=True))
    point = {TIME: initial_time, **state, **by_part(constants.parameters)}
    checks.check_mass_matrix(model.key, equations, point)
    dynamics = problem.dynamics
    checks.check_force(
        model.key, equations, dynamics.force(initial_time, np.array(problem.initial))
    )
    if dynamics.has_lagrangian and dynamics.switch_count:
        checks.check_continuity(dynamics, time, problem.initial, problem.natural_scales)
    return problem


def _times(document: Document, constants: Constants) -> tuple[tuple[float, float], float]:
    first, last = (constants.real("time", end) for end in document["time"])
    if first == last:
        raise InputError(f"time: the interval [{first:g}, {last:g}] is empty. Give a later end.")
    if first > last:
        raise InputError(
            f"time: [{first:g}, {last:g}] runs backwards. To solve backwards, write time: "
            f"[{last:g}, {first:g}] and initial_time: {first:g}"
        )
    if not 1e-12 * max(abs(first), abs(last), 1e-138) < last - first < 1e150:
        raise InputError(
            f"time: float64 can't resolve [{first!r}, {last!r}]. Measure time from the start of "
            "the interval, in units that suit it."
        )
    initial_time = constants.real("initial_time", document.get("initial_time", first))
    if not first <= initial_time <= last:
        raise InputError(
            f"initial_time: {initial_time!r} lies outside time, [{first!r}, {last!r}]. Widen the "
            "interval to include it."
        )
    return (first, last), initial_time


def _check_initial_keys(equations: Equations, keys: Mapping[tuple[str, int], str]) -> None:
    needed = dict.fromkeys((q.name, q.order) for q in equations.state)
    for name, order in (*needed, *keys):
        if ((name, order) in needed) != ((name, order) in keys):
            ordinal = _ORDINALS[max(k for q, k in needed if q == name)]
            derivative = primed(name, order)
            remedy = (
                f"it needs {derivative} too. Add, say, {derivative}: 0"
                if (name, order) in needed
                else f"it sets {derivative} itself. Remove {keys[name, order]}."
            )
            raise InputError(f"initial: the equation for {name} is {ordinal} order, so {remedy}")


def _stated_scales(
    stated: Mapping[str, Any], constants: Constants, equations: Equations
) -> tuple[float | None, dict[str, float]]:
    def positive(key: str, entry: float | str) -> float:
        value = constants.real(f"scales.{key}", entry)
        if value <= 0:
            raise InputError(f"scales.{key}: {value:g} is not positive. Give a typical size.")
        return value

    tau = positive("tau", stated["tau"]) if "tau" in stated else None
    visible = equations.coordinates[: equations.visible]
    entries = stated.get("lambda", {})
    if not isinstance(entries, dict):
        return tau, dict.fromkeys(visible, positive("lambda", entries))
    lengths: dict[str, float] = {}
    for key, entry in entries.items():
        # The name of a complex coordinate stands for both its parts.
        parts = [n for n, q in zip(visible, equations.state, strict=False) if key in (n, q.name)]
        if not parts:
            raise InputError(f"scales.lambda: {key} is not a coordinate. {suggest(key, visible)}")
        lengths |= dict.fromkeys(parts, positive(f"lambda.{key}", entry))
    return tau, lengths
