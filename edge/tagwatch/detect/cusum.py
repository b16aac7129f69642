"""Cumulative sums that tell a lasting error from a passing one."""

import numpy as np

from tagwatch.detect.state import Stateful
from tagwatch.sample import Flags, Floats

_RELEASE = 2.0
"""A sum stops this many quiet samples above the threshold, so it falls soon after an attack."""
_FADE = 0.05
"""What a missing error costs a sum, as a share of what a quiet sample does."""


class Cusum(Stateful):
    """Three sums per error e, in rows: too high (e), too low (-e) and too wild (|e|).

    sum = max(0, sum + (min(x - allowance, stride)) / limit), for x in (e, -e, |e|)

    The stride keeps one wild sample from alarming; the limit is the largest normal sum.
    """

    state_fields = ("sums",)

    def __init__(self, allowance: Floats, stride: Floats, limit: Floats, threshold: float) -> None:
        self.sums = np.zeros_like(allowance)
        self._trained = allowance, stride, limit
        self._threshold = threshold
        self._excess = np.empty_like(allowance)
        self._high, self._low, self._wild = self._excess
        self._zeros = np.zeros_like(allowance)
        self._longest = stride / limit
        self.widen(1.0, 0.0)

    def widen(self, factor: Floats | float, margin: Floats | float) -> None:
        """Tolerate `factor` times the trained errors, and `margin` on top."""
        allowance, _, limit = self._trained
        self.allowance = allowance * factor + margin
        self._gain = 1 / (limit * factor)
        quiet = self.allowance * self._gain
        self._cap = self._threshold + _RELEASE * quiet
        self._fade = -_FADE * quiet

    def add(self, errors: Floats, missing: Flags | None) -> float:
        """Take one error per column and return the largest sum."""
        excess, sums = self._excess, self.sums
        self._high[:] = errors
        np.negative(errors, self._low)
        np.abs(errors, self._wild)
        excess -= self.allowance
        excess *= self._gain
        np.minimum(excess, self._longest, out=excess)
        if missing is not None:
            np.copyto(excess, self._fade, where=missing)
        sums += excess
        np.maximum(sums, self._zeros, out=sums)
        np.minimum(sums, self._cap, out=sums)
        return sums.item(sums.argmax())
