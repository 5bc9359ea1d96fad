"""An activation that a user wrote as a formula."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from neural_ivp.config.activation_formula import U, derive
from neural_ivp.expressions.program import Bound, Program
from neural_ivp.expressions.schedule import Inputs


class Formula:
    """Works in float64 at any precision: a formula as people write it overflows in float32."""

    def __init__(self, labelled: str) -> None:
        self._labelled, self._nodes = labelled, derive(labelled)
        self._compiled: dict[tuple[int, torch.device], Callable[..., Tensor]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self._labelled,)  # compiled code can't be pickled

    def value(self, u: Tensor) -> Tensor:
        return self._evaluate(u, 1)[0]

    def __call__(self, u: Tensor) -> tuple[Tensor, ...]:
        return self._evaluate(u, 4)

    def _evaluate(self, u: Tensor, count: int) -> tuple[Tensor, ...]:
        if (key := (count, u.device)) not in self._compiled:
            program = Program(self._nodes[:count], Inputs({U: 0}, 0, {}), for_torch=True)
            self._compiled[key] = Bound(program, {}).for_tensors(torch.float64, u.device)
        state = u.double().unsqueeze(0)
        return self._compiled[key](state[0], state, None, ()).to(u.dtype).unbind()
