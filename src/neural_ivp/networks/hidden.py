"""Hidden layers that are no longer trained, as the features that an output layer acts on."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from neural_ivp._arrays import Array
from neural_ivp.networks.activations import Activation
from neural_ivp.networks.jets import Layers, hidden_jet, hidden_values

_REMEMBERED = 2**20  # numbers, in all


@dataclass(frozen=True)
class HiddenLayers:
    """The layers at unit width, in float64 on the CPU."""

    matrices: Layers
    biases: Layers
    gain: Tensor  # the last hidden layer's ρ
    activation: Activation
    _known: dict[bytes, Array] = field(default_factory=dict, repr=False)

    def features(self, s: Array, derivatives: bool = True) -> Array:
        """The last hidden layer's jet, with a last column of ones for the output's bias.

        The shape is (coordinates × members, 3, points, width + 1); 1 for 3 without `derivatives`.
        """
        forward = hidden_jet if derivatives else hidden_values
        jet = forward(self.matrices, self.biases, self.activation, torch.from_numpy(s))
        features = jet.new_zeros(*jet.shape[:-1], jet.shape[-1] + 1)
        torch.mul(jet, self.gain, out=features[..., :-1])
        features[:, 0, :, -1] = 1
        return features.numpy()

    def recall(self, s: Array) -> Array:
        """`features`, read-only, at points that come up again, as an error estimate's do."""
        if (features := self._known.get(key := s.tobytes())) is None:
            features = self.features(s)
            features.flags.writeable = False
            if features.size + sum(known.size for known in [*self._known.values()]) <= _REMEMBERED:
                self._known[key] = features
        return features
