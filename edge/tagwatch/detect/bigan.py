"""A bidirectional GAN over a window of samples, in int8."""

from dataclasses import dataclass

import numpy as np

from tagwatch.detect.params import parameter
from tagwatch.detect.reconstruction import NetworkParams, Reconstructor
from tagwatch.sample import Floats


@dataclass(frozen=True)
class BiganParams(NetworkParams):
    weight: float = parameter(0.1, "Share of the discriminator's loss in the score", low=0, high=1)
    reconstruction: float = parameter(
        50.0, "Weight of the L1 residual in training; 0 is purely adversarial", low=0, high=1000
    )
    patience: int = parameter(
        8, "Stop after this many epochs with no fall in energy distance or MMD", low=1, high=10_000
    )


class Bigan(Reconstructor[BiganParams]):
    params_class = BiganParams

    def advance(self, values: Floats, hold: bool) -> float:
        (logit,) = self._redraw(values)
        residual = np.maximum(self.evidence - 1, 0).sum()
        doubt = np.logaddexp(0, -logit[0])
        return float((1 - self.params.weight) * residual + self.params.weight * doubt)
