"""Following each relation's resting level, only as fast as it was seen to wander."""

import numpy as np

from tagwatch.detect.state import Stateful
from tagwatch.sample import Flags, Floats

QUICKEST = 32
"""No level is followed with a time constant of fewer samples than this."""
_SURE = 0.02
_SLACK = 0.5


class Baseline(Stateful):
    """Errors are in units of what training tolerated, so 1 is the edge of normal.

    level += rate * clip(error, -1, 1), for the relations that are not in alarm.

    A wandering relation may have moved while nobody looked: before a start, in a gap, or while
    a tag was missing. Its `doubt` then grows, and that share of its next error is taken as
    wander, not as evidence.
    """

    state_fields = ("level", "rate", "_doubt", "_doubting", "moved", "_home", "_any_moved")

    def __init__(self, level: Floats, rate: Floats, wanders: Flags) -> None:
        self.level = level.copy()
        self.rate = rate.copy()
        self.moved = np.zeros(len(level), bool)
        """The relations that were given a new level, and still accept their old one."""
        self._trained_rate = rate
        self._wanders = wanders
        self._home = level.copy()
        self._any_moved = False
        self._doubt = wanders.astype(float)
        self._doubting = True
        self._step = np.empty_like(level)
        self._top, self._bottom = np.ones_like(level), -np.ones_like(level)

    def subtract(self, errors: Floats, missing: Flags | None) -> None:
        """Turn the relations' values into errors, in place."""
        errors -= self.level
        if missing is not None:
            self.skip(1, missing)
        if self._doubting:
            present = ~np.isnan(errors)
            wander = np.where(present, self._doubt * (errors - errors.clip(-_SLACK, _SLACK)), 0.0)
            self.level += wander
            errors -= wander
            self._doubt /= 1 + self._doubt * present
            self._doubting = bool(self._doubt.max() > _SURE)

    def follow(self, errors: Floats, held: Flags | None) -> None:
        step = self._step
        np.minimum(errors, self._top, out=step)
        np.maximum(step, self._bottom, out=step)
        step *= self.rate
        if held is not None:
            step[held] = 0.0
        self.level += step

    def skip(self, missed: int, which: Flags | bool = True) -> None:
        self._doubt += missed * self.rate * ((self._wanders | self.moved) & which)
        np.minimum(self._doubt, 1.0, out=self._doubt)
        self._doubting = True

    def move(self, which: Flags) -> None:
        """Find a new level for `which`, and follow it closely, since little is known of it."""
        self.moved |= which
        self.rate[which] = 1 / QUICKEST
        self._doubt[which] = 1.0
        self._doubting = self._any_moved = True
