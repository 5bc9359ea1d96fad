"""torch's optimisers behind one interface: the four built in, and any that `_target_` names."""

from collections.abc import Callable

import torch
from torch import Tensor

from neural_ivp._errors import InputError
from neural_ivp.config.settings import OptimiserSettings
from neural_ivp.solvers.stepper import Update
from neural_ivp.solvers.targets import find_class

_Cost = Callable[[], Tensor]


class Group:
    """Parameters that share an optimiser."""

    def __init__(self, settings: OptimiserSettings, parameters: list[Tensor]) -> None:
        self.settings, self.parameters = settings, parameters
        self.optimiser = self._build()

    def step(self, update: Update, factor: float, cost: _Cost, again: _Cost) -> None:
        """Step from the gradients that the parameters hold, which are those of `cost()`.

        `factor` scales the learning rate. `again` computes cost and gradients anew.
        """
        self.optimiser.param_groups[0]["lr"] = (self.settings.lr or 0.0) * factor
        update(self.optimiser, None)

    def _build(self) -> torch.optim.Optimizer:
        name, parameters = self.settings.name, self.parameters
        lr, momentum = self.settings.lr or 0.0, self.settings.momentum or 0.0
        if name == "adam":
            return torch.optim.Adam(parameters, lr, fused=True)
        if name == "rmsprop":
            return torch.optim.RMSprop(parameters, lr, momentum=momentum, foreach=True)
        if name == "adagrad":
            return torch.optim.Adagrad(parameters, lr, eps=1e-8, foreach=True)
        return torch.optim.SGD(parameters, lr, momentum=momentum)


class TargetGroup(Group):
    """Parameters of an optimiser from a library, which may evaluate the cost as often as it likes.

    It gets each member's layers as plain matrices, which share the parameters' memory. Muon takes
    nothing else, and a preconditioner would otherwise couple the members of an ensemble.
    """

    def step(self, update: Update, factor: float, cost: _Cost, again: _Cost) -> None:
        start = [parameter.detach().clone() for parameter in self.parameters]
        gradients = [parameter.grad for parameter in self.parameters]

        def closure() -> Tensor:
            moved = not all(map(torch.equal, start, self.parameters))
            value = again() if moved else cost()
            self._hand_over([p.grad for p in self.parameters] if moved else gradients)
            return value

        self._hand_over(gradients)
        for group, rate in zip(self.optimiser.param_groups, self._rates, strict=True):
            if rate is not None:
                group["lr"] = rate * factor
        try:
            update(self.optimiser, closure)
        except InputError:
            raise
        except Exception as error:
            if self._stepped:
                raise
            raise self._refusal("take a step", error) from error
        self._stepped: bool = True

    def _build(self) -> torch.optim.Optimizer:
        settings = self.settings
        kind = find_class(settings.target, torch.optim.Optimizer, "optimiser._target_")
        self._views = [view for p in self.parameters for view in _matrices(p.detach())]
        arguments = settings.arguments | ({} if settings.lr is None else {"lr": settings.lr})
        try:
            optimiser = kind([view.requires_grad_() for view in self._views], **arguments)
        except Exception as error:
            raise self._refusal("be built", error) from error
        if hasattr(optimiser, "train"):  # schedule-free optimisers start in evaluation mode
            optimiser.train()
        self._rates = [group.get("lr") for group in optimiser.param_groups]
        self._stepped = False
        return optimiser

    def _hand_over(self, gradients: list[Tensor | None]) -> None:
        """Copies, since an optimiser may overwrite them."""
        whole = [
            torch.zeros_like(parameter) if gradient is None else gradient.clone()
            for parameter, gradient in zip(self.parameters, gradients, strict=True)
        ]
        parts = [part for gradient in whole for part in _matrices(gradient)]
        for view, part in zip(self._views, parts, strict=True):
            view.grad = part

    def _refusal(self, what: str, error: Exception) -> InputError:
        return InputError(
            f"optimiser._target_={self.settings.target}: this can't {what}: "
            f"{type(error).__name__}: {str(error).rstrip('.')}. Check its arguments. It gets dense "
            "gradients, and no second derivatives."
        )


def group_for(settings: OptimiserSettings, parameters: list[Tensor]) -> Group:
    return (TargetGroup if settings.target else Group)(settings, parameters)


def check_targets(settings: OptimiserSettings) -> None:
    """Raise `InputError` if an optimiser from a library can't be built."""
    for each in (settings, *settings.per_coordinate.values()):
        if each.target:
            TargetGroup(each, [torch.zeros(2, 2)])


def _matrices(tensor: Tensor) -> list[Tensor]:
    """Views of a layer, (members, inputs, outputs), by member. Any other tensor is one matrix."""
    if tensor.dim() == 3:
        return [tensor[member] for member in range(len(tensor))]
    return [torch.atleast_2d(tensor)]
