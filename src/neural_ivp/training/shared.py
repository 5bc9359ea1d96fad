"""A System's `networks` where all coordinates share hidden layers, and the stepper has the rest."""

from collections.abc import Callable, ItemsView, Iterator, KeysView, ValuesView

from numpy.typing import ArrayLike
from torch import Tensor, nn

from neural_ivp.networks.times import as_times, differentiable

Jets = Callable[[Tensor], Tensor]  # from times to (3, coordinates, times)


class Coordinate(nn.Module):
    """The shared `hidden` layers, under one coordinate's output layer in each window."""

    def __init__(self, hidden: nn.Module, jets: Jets, index: int) -> None:
        super().__init__()
        self.hidden, self._jets, self._index = hidden, jets, index

    def forward(self, t: ArrayLike | Tensor) -> Tensor:
        """The coordinate at times `t`, in their shape. NaN where it is not yet solved."""
        times = as_times(t)
        jets = self._jets(times.detach().reshape(-1))[:, self._index, :, None]
        return differentiable(jets.to(times.device), times).reshape(times.shape)


class SharedNetwork(nn.ModuleDict):
    """One network, found under the name of each coordinate and stored once."""

    def __init__(self, network: nn.Module, coordinates: tuple[str, ...], jets: Jets) -> None:
        super().__init__({"shared": network})
        self._views = {name: Coordinate(network, jets, i) for i, name in enumerate(coordinates)}

    def __getitem__(self, key: str) -> nn.Module:
        return self._views[key]

    def __contains__(self, key: str) -> bool:
        return key in self._views

    def __iter__(self) -> Iterator[str]:
        return iter(self._views)

    def __len__(self) -> int:
        return len(self._views)

    def keys(self) -> KeysView[str]:
        return self._views.keys()

    def values(self) -> ValuesView[nn.Module]:
        return self._views.values()

    def items(self) -> ItemsView[str, nn.Module]:
        return self._views.items()
