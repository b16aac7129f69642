"""Noticing that live values have fewer decimals than the training data had."""

import numpy as np

from tagwatch.detect.profile import Profile
from tagwatch.detect.state import Stateful
from tagwatch.sample import Flags, Floats, Ints

STEPS = np.array([1.0, 0.1, 0.01, 0.001, 0.0001, 0.0])
"""The decimal steps that are told apart, coarsest first; the last stands for any finer one."""
_FINEST = len(STEPS) - 1
_FIRST_SAMPLES, _THEN_EVERY = 32, 64


def decimals(values: Floats) -> Ints:
    """For each value, the index of the coarsest of `STEPS` that it is a multiple of."""
    multiples = values / STEPS[:-1].reshape(-1, *[1] * values.ndim)
    # The slack is float32's, which a register may have put the value through.
    off: Flags = np.abs(multiples - np.rint(multiples)) > 2e-7 * np.abs(multiples)
    return np.asarray(off.sum(axis=0), np.int64)


def trained_decimals(values: Floats) -> Ints:
    """Each tag's finest `decimals` over rows of training data."""
    return np.asarray(decimals(values[:: len(values) // 300 + 1]).max(axis=0))


class Rounding(Stateful):
    """Each tag's live step can only get finer, so no attacker can widen it once it is known."""

    state_fields = ("_decimals", "_samples")

    def __init__(self, trained: Ints, profile: Profile) -> None:
        """`trained` is from `trained_decimals`."""
        self._trained = trained
        self._size = np.maximum(-profile.low, profile.high)
        self._decimals = np.full(len(trained), -1)
        self._samples = 0

    @property
    def coarser(self) -> Ints:
        """Each tag's index into `STEPS`; the last index unless it is coarser than in training."""
        live = self._decimals
        believable = (live >= 0) & (live < self._trained) & (STEPS[live] <= self._size)
        return np.where(believable, live, _FINEST)

    def observe(self, values: Floats) -> bool:
        """Take a sample, and return whether `coarser` may have changed."""
        self._samples += 1
        if self._samples > _FIRST_SAMPLES and self._samples % _THEN_EVERY:
            return False
        finer = np.where(np.abs(values) > 0, decimals(values.clip(-1e100, 1e100)), -1)
        changed = bool((finer > self._decimals).any())
        np.maximum(self._decimals, finer, out=self._decimals)
        return changed
