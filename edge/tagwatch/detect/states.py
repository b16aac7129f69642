"""`states`: a value held too long, a state never seen, a switch that chatters.

These need no prediction. Each tag's figure is the largest of

    samples since its value changed / the limit from training
    recent switches / the limit from training          (discrete tags)
    10, from its second sample in a state never seen   (discrete tags)

and the score is the largest figure. There are three limits on holding, for a tag at its lowest,
at its highest and in between: a stopped pump's flow may rest at 0 for days, but not at 31.2.

>>> from tagwatch_models.training import train
>>> from tagwatch_sim.plants.water import simulate
>>> states = train(simulate(6000), ["states"]).build("states")
>>> later = simulate(500, seed=1).values
>>> max(states.step(values) for values in later[:400]) < 1
True
>>> later[400:, 1] = later[400, 1]
>>> max(states.step(values) for values in later[400:]) > 1, int(states.evidence.argmax())
(True, 1)
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagwatch.detect.base import Detector
from tagwatch.detect.params import Params, parameter
from tagwatch.detect.profile import Kind, Profile
from tagwatch.detect.rounding import Rounding
from tagwatch.detect.state import Arrays
from tagwatch.sample import Flags, Floats

_UNSEEN_STATE = 10.0
_NORMAL_AGAIN = 256


@dataclass(frozen=True)
class StatesParams(Params):
    window: int | None = parameter(
        None,
        "Samples over which switches are counted; auto follows the plant's cycle",
        kind=int,
        low=4,
        high=100_000,
    )

    def window_for(self, profile: Profile) -> int:
        return self.window or min(max(profile.cycle // 4, 16), 64)


class States(Detector[StatesParams]):
    params_class = StatesParams
    relearns = True
    state_fields = (
        *("_rounding", "_last", "_held", "_per_held", "_switches", "_strange"),
        *("_muted", "adrift"),
    )

    def __init__(
        self, params: StatesParams, profile: Profile, learned: Arrays, threshold: float = math.inf
    ) -> None:
        super().__init__(params, profile, learned, threshold)
        self.least_threshold, self.greatest_threshold = 1.2, 2.5
        tags = len(profile)
        self._rounding = Rounding(learned["decimals"], profile)
        self._discrete = profile.kind == Kind.DISCRETE
        self._bottom, self._top = zone_edges(profile)
        self._last = np.full(tags, np.nan)
        self._held, self._per_held, self._switches, self._strange = np.zeros((4, tags))
        self._per_switch = 1 / learned["switch_limit"]
        self._keep = 1 - 1 / params.window_for(profile)
        self._muted = np.zeros(tags, np.int64)
        self._changed = np.empty(tags, bool)
        self._settle_in()

    def advance(self, values: Floats, hold: bool) -> float:
        if self._rounding.observe(values):
            self._settle_in()
        changed, figures = self._changed, self.evidence
        np.not_equal(values, self._last, changed)
        present = values == values
        changed &= present
        self._held += present
        self._held[changed] = 0.0
        self._switches *= self._keep
        if np.count_nonzero(switched := changed & self._discrete):
            self._switch(values, switched)
        np.putmask(self._last, changed, values)
        self._per_held[:] = self._between
        np.putmask(self._per_held, values <= self._bottom, self._lowest)
        np.putmask(self._per_held, values >= self._top, self._highest)
        np.multiply(self._held, self._per_held, figures)
        np.maximum(figures, self._switches, out=figures)
        if self._any_strange:
            np.maximum(figures, self._strange * (self._held > 0), out=figures)
        figures *= present
        if self._any_muted:
            self._mute(figures)
        return figures.item(figures.argmax())

    def skip(self, missed: int) -> None:
        self._last[:] = np.nan
        self._switches[:] = 0.0

    def relearn(self, tags: Flags) -> None:
        """Say nothing of `tags` until they have been normal for a while."""
        odd = tags & (self.evidence >= 0.5 * self.threshold)
        self._muted[odd] = _NORMAL_AGAIN
        self.adrift |= odd
        self._settle_in()

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        super().restore(arrays)
        self._settle_in()

    def describe(self, tag: int) -> str | None:
        if self.evidence[tag] == self._strange[tag]:
            return "a state never seen in training"
        if self.evidence[tag] == self._switches[tag]:
            return "and is switching far more often than in training"
        return f"unchanged for {self._held[tag]:.0f} samples, far longer than in training"

    def _switch(self, values: Floats, switched: Flags) -> None:
        self._switches += self._per_switch * (switched & (self._last == self._last))
        np.minimum(self._switches, 1.2 * self.threshold, out=self._switches)
        known = np.abs(self.learned["states"][:, switched] - values[switched]).min(axis=0)
        self._strange[switched] = _UNSEEN_STATE * (known > 5 * self.profile.noise[switched])
        self._any_strange = bool(self._strange.any())

    def _mute(self, figures: Floats) -> None:
        muted = self._muted > 0
        self._muted -= muted
        self._muted[muted & (figures >= self.threshold)] = _NORMAL_AGAIN
        figures[muted] = 0.0
        self.adrift &= self._muted > 0
        self._any_muted = bool(muted.any())

    def _settle_in(self) -> None:
        """Work out what follows from the state and changes seldom."""
        tags = np.arange(len(self.profile))
        limits = self.learned["hold_limit"][self._rounding.coarser, :, tags]
        self._lowest, self._between, self._highest = np.ascontiguousarray(1 / limits.T)
        self._any_strange, self._any_muted = bool(self._strange.any()), bool(self._muted.any())


def zone_edges(profile: Profile) -> tuple[Floats, Floats]:
    """A tag is at its lowest up to the first, and at its highest from the second."""
    counts = profile.kind == Kind.COUNTER
    return (
        np.where(counts, -np.inf, profile.low + 2 * profile.noise),
        np.where(counts, np.inf, profile.high - 2 * profile.noise),
    )
