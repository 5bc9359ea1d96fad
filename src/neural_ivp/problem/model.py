"""All that a derivation depends on: formulas, names and shapes, but hardly any values."""

import contextlib
import functools
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from neural_ivp._errors import InputError
from neural_ivp.expressions import arrays
from neural_ivp.expressions.arrays import Shape, Value
from neural_ivp.expressions.complex_pairs import Pair
from neural_ivp.expressions.formulas import array_of_symbols
from neural_ivp.expressions.graph import TIME, Variable, symbol
from neural_ivp.expressions.syntax import parse
from neural_ivp.problem.constants import Constants, complex_names
from neural_ivp.problem.document import Document
from neural_ivp.problem.entries import as_formula
from neural_ivp.problem.inputs import Input
from neural_ivp.problem.primes import NotingScope

Texts = tuple[tuple[str, str], ...]
"""Names, each with a formula."""

_ADVICE = "Give a constant under parameters, a formula under let, or a start under initial."


class EventText(NamedTuple):
    key: str  # for messages
    when: str | None
    resets: Texts


class Model(NamedTuple):
    """Hashable, so that problems which differ only in their values share one derivation."""

    variable: str
    lagrangian: str | None
    hamiltonian: str | None
    equations: tuple[str, ...]
    momenta: Texts
    forces: Texts
    constraints: Texts
    let: Texts
    events: tuple[EventText, ...]
    outputs: tuple[str, ...]
    inputs: tuple[Input, ...]
    coordinates: tuple[tuple[str, Shape], ...]
    parameters: tuple[tuple[str, Shape], ...]
    complex_names: frozenset[str]  # parameters with a complex value, coordinates with such a start
    sizes: tuple[tuple[str, tuple[complex, ...]], ...] = ()  # parameters that shape the graph

    @property
    def key(self) -> str:
        """That of the formulas which state the motion."""
        return (
            "lagrangian" if self.lagrangian else "hamiltonian" if self.hamiltonian else "equations"
        )

    def scope(
        self, split: Collection[str], extra: Mapping[str, Value] | None = None
    ) -> NotingScope:
        """The model's names, with those in `split` complex."""
        values: dict[str, Value] = {self.variable: Pair(symbol(TIME))}
        sizes = dict(self.sizes)
        for kind, declared in (("parameter", self.parameters), ("coordinate", self.coordinates)):
            for name, shape in declared:
                values[name] = (
                    arrays.build(map(Pair.of, sizes[name]), shape)
                    if name in sizes
                    else array_of_symbols(kind, name, shape, name in split)
                )
        inputs = {table.name: table.interpolant for table in self.inputs}
        values |= extra or {}
        return NotingScope(
            values, "let", dict(self.let), _ADVICE, variable=self.variable, inputs=inputs
        )

    def positions(self, split: Collection[str]) -> list[Variable]:
        """The real coordinates, in the order that stored solutions rely on."""
        return [
            Variable("coordinate", element, imaginary)
            for name, shape in self.coordinates
            for element in arrays.element_names(name, shape)
            for imaginary in ((False, True) if name in split else (False,))
        ]


def read_model(
    document: Document,
    constants: Constants,
    shapes: Mapping[str, Shape],
    complex_starts: Collection[str],
    inputs: tuple[Input, ...],
) -> Model:
    """`shapes` are the coordinates'."""
    events = [
        EventText(f"events.{name}", event.get("when"), _texts(event.get("set", {})))
        for name, event in document.get("events", {}).items()
    ]
    if "stop" in document:
        events.append(EventText("stop", document["stop"], ()))
    model = Model(
        variable=document.get("variable", "t"),
        lagrangian=document.get("lagrangian"),
        hamiltonian=document.get("hamiltonian"),
        equations=tuple(document.get("equations", ())),
        momenta=_texts(document.get("momenta", {})),
        forces=_texts(document.get("forces", {})),
        constraints=_texts(document.get("constraints", {})),
        let=_texts(document.get("let", {})),
        events=tuple(events),
        outputs=tuple(document.get("outputs", ())),
        inputs=inputs,
        coordinates=tuple(shapes.items()),
        parameters=tuple(constants.shapes.items()),
        complex_names=frozenset((*complex_names(constants.parameters), *complex_starts)),
    )
    sizes = tuple(
        (name, tuple(map(constants.parameters.__getitem__, arrays.element_names(name, shape))))
        for name, shape in _sizing(model)
    )
    return model._replace(sizes=sizes) if sizes else model


def _texts(section: Mapping[str, float | str | list]) -> Texts:
    return tuple((name, as_formula(entry)) for name, entry in section.items())


@functools.lru_cache(maxsize=64)
def _sizing(model: Model) -> list[tuple[str, Shape]]:
    """The parameters that give a length or an index, directly or through `let`."""
    names, let = set[str](), dict(model.let)
    for text in _formulas(model):
        with contextlib.suppress(InputError):  # it is reported when it is read, under its key
            names |= parse(text).sizing
    pending = list(names & let.keys())
    while pending:
        with contextlib.suppress(InputError):
            new = parse(let[pending.pop()]).names - names
            names |= new
            pending += new & let.keys()
    return [(name, shape) for name, shape in model.parameters if name in names]


def _formulas(model: Model) -> Iterator[str]:
    yield from filter(None, (model.lagrangian, model.hamiltonian, *model.equations))
    yield from filter(None, (event.when for event in model.events))
    for section in (model.let, model.forces, model.constraints, *(e.resets for e in model.events)):
        yield from (text for named in section for text in named)
