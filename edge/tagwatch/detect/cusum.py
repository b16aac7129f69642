"""Cumulative sums that tell a telling error from a usual one."""

import numpy as np

from tagwatch.detect.state import Arrays, Stateful
from tagwatch.sample import Flags, Floats

_RELEASE = 1.5
"""A sum stops this many quiet samples above the threshold, so it falls soon after an attack."""
_LONGEST_STRIDE = 0.6
"""No one error adds more than this share of the threshold, so it takes two to alarm."""
_FADE = 0.1
"""What a missing error takes from a sum, as a share of what a quiet one does."""


class Cusum(Stateful):
    """Three sums per error e, in rows: too high, too low and too wild.

        sum = max(0, sum + clip(x - allowance, -leak, stride) / limit)

    for x = e, -e and |e - middle|. The limit is the largest sum in training, so 1 is the edge
    of normal. The first two find a small, lasting error; the third leaks slowly, so that noise
    and repeated spikes add up.
    """

    state_fields = ("sums",)

    def __init__(self, learned: Arrays, threshold: float) -> None:
        self.sums = np.zeros_like(learned["allowance"])
        self._learned = learned
        self._threshold = threshold
        self._middle = learned["middle"]
        self._excess = np.empty_like(self.sums)
        self._high, self._low, self._wild = self._excess
        self._zeros = np.zeros_like(self.sums)
        self._most = np.minimum(learned["stride"] / learned["limit"], _LONGEST_STRIDE * threshold)
        self._least = -learned["leak"] / learned["limit"]
        quiet = np.minimum(learned["allowance"], learned["leak"]) / learned["limit"]
        self._cap = threshold + _RELEASE * quiet
        self._fade = -_FADE * np.maximum(quiet, 0.1)
        self.widen(1.0, 0.0)

    def widen(self, factor: Floats | float, margin: Floats | float) -> None:
        """Tolerate `factor` times the trained errors, and `margin` on top."""
        self._allowance = self._learned["allowance"] * factor + margin
        self._gain = 1 / (self._learned["limit"] * factor + margin)

    def add(self, errors: Floats, missing: Flags | None) -> float:
        """Take one error per column and return the largest sum."""
        excess, sums, wild = self._excess, self.sums, self._wild
        self._high[:] = errors
        np.negative(errors, self._low)
        np.abs(np.subtract(errors, self._middle, wild), wild)
        excess -= self._allowance
        excess *= self._gain
        np.minimum(excess, self._most, out=excess)
        np.maximum(excess, self._least, out=excess)
        if missing is not None:
            np.copyto(excess, self._fade, where=missing)
        sums += excess
        np.maximum(sums, self._zeros, out=sums)
        np.minimum(sums, self._cap, out=sums)
        return sums.item(sums.argmax())
