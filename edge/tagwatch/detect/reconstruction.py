"""What the autoencoder and the BiGAN share: a window of samples, and a network that redraws it.

The network sees each tag standardised and clipped, and beside it a flag that says "missing". It
returns the window as normal operation would have it. The residual is taken outside the network,
against the unclipped values, so that a reading far out of range stays far from its redrawing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tagwatch.detect.base import Detector
from tagwatch.detect.params import Params, parameter
from tagwatch.detect.profile import Profile
from tagwatch.detect.state import Arrays
from tagwatch.detect.tflite import Int8Network
from tagwatch.sample import Floats

NETWORK = "network.tflite"
REACH = 5.0
"""The network's input is clipped to this many standard units either side of the mean."""
_FAR = 1e4  # standard units beyond which one wild reading is as good as another


@dataclass(frozen=True)
class NetworkParams(Params):
    window: int | None = parameter(
        None,
        "Samples that the network sees at once; auto is a quarter of the plant's cycle, 4 to 8",
        kind=int,
        low=2,
        high=64,
    )
    width: int = parameter(64, "Units in each hidden layer", low=4, high=512)
    latent: int = parameter(32, "Numbers that a window is squeezed into", low=1, high=256)
    epochs: int = parameter(60, "Most rounds of training", low=1, high=10_000)
    seed: int = parameter(0, "Seed of the first weights and the batches", low=0, high=2**32 - 1)


P = TypeVar("P", bound=NetworkParams)


def network_input(windows: Floats) -> Floats:
    """Turn standardised rows, NaN where missing, into clipped values and then missing flags."""
    missing = np.isnan(windows)
    clipped = np.minimum(np.maximum(windows, -REACH), REACH)
    return np.concatenate([np.where(missing, 0, clipped), missing], axis=-1)


def mean_residual(windows: Floats, redrawn: Floats) -> Floats:
    """Each tag's mean absolute residual over a window, in which a missing value counts as 0."""
    mean: Floats = np.fmax(np.abs(windows - redrawn), 0).sum(axis=-2) / windows.shape[-2]
    return mean


class Reconstructor(Detector[P]):
    """`evidence` is each tag's mean residual over what is usual for it."""

    costly = True
    state_fields = ("_ring", "_oldest")

    def __init__(
        self, params: P, profile: Profile, learned: Arrays, threshold: float = math.inf
    ) -> None:
        super().__init__(params, profile, learned, threshold)
        self.network: Callable[[Floats], list[Floats]] = Int8Network(learned[NETWORK].tobytes())
        self._centre: Floats = learned["centre"]
        self._scale: Floats = learned["scale"]
        self._usual: Floats = learned["usual"]
        self._window = int(learned["window"])
        # Each row is written twice, a window apart, so that the window is always one slice.
        self._ring = np.full((2 * self._window, len(profile)), np.nan)
        self._oldest = 0

    def skip(self, missed: int) -> None:
        self._ring.fill(np.nan)

    def _redraw(self, values: Floats) -> list[Floats]:
        """Take a sample, set `evidence` and `expected`, and return the network's other outputs."""
        reach = _FAR * self._scale
        offset = np.minimum(np.maximum(values - self._centre, -reach), reach)
        self._ring[self._oldest :: self._window] = offset / self._scale
        self._oldest = (self._oldest + 1) % self._window
        window = self._ring[self._oldest : self._oldest + self._window]
        redrawn, *others = self.network(network_input(window))
        np.divide(mean_residual(window, redrawn), self._usual, out=self.evidence)
        np.add(redrawn[-1] * self._scale, self._centre, out=self.expected)
        return others
