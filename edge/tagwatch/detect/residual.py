"""Predict each tag from its own past and the few tags it depends on, and sum the errors."""

import math
from dataclasses import dataclass

import numpy as np

from tagwatch.detect.base import Detector
from tagwatch.detect.baseline import Baseline
from tagwatch.detect.cusum import Cusum
from tagwatch.detect.params import Params, parameter
from tagwatch.detect.profile import Kind, Profile
from tagwatch.detect.regression import Relations
from tagwatch.detect.rounding import STEPS, Rounding
from tagwatch.detect.state import Arrays
from tagwatch.sample import Flags, Floats

_FARTHEST = 1e9
HOLD = 0.5
WIDEN = 0.1
GRACE = 3


@dataclass(frozen=True)
class ResidualParams(Params):
    inputs: int = parameter(5, "Most terms that predict a tag", low=2, high=12)
    margin: float = parameter(
        1.2, "Errors up to this many times the usual ones add nothing", low=0.5, high=10
    )
    memory: int | None = parameter(
        None,
        "Samples over which the weights forget; auto is the length of the training data",
        kind=int,
        low=64,
        high=10**9,
    )


class Residual(Detector[ResidualParams]):
    params_class = ResidualParams
    relearns = True
    state_fields = ("_relations", "_baseline", "_cusum", "_rounding", "_totals", "_width", "_grace")

    def __init__(
        self, params: ResidualParams, profile: Profile, learned: Arrays, threshold: float = math.inf
    ) -> None:
        super().__init__(params, profile, learned, threshold)
        tags = len(profile)
        self._relations = Relations(
            tags, learned["terms"], learned["weights"], learned["gram"], int(learned["memory"])
        )
        self._baseline = Baseline(learned["level"], learned["rate"], learned["wanders"])
        self._cusum = Cusum(learned["allowance"], learned["stride"], learned["limit"], threshold)
        self._rounding = Rounding(learned["decimals"], np.maximum(-profile.low, profile.high))
        self._tag_of = learned["terms"] % tags
        self._centre, self._per_unit = learned["centre"], 1 / learned["unit"]
        self._top, self._bottom = np.full(tags, 1e100), np.full(tags, -1e100)
        self._counters = np.flatnonzero(profile.kind == Kind.COUNTER)
        self._totals = np.full(len(self._counters), np.nan)
        self._width = np.ones(len(learned["level"]))
        self._grace = np.zeros(len(learned["level"]), np.int64)
        self._unsettled = True

    def advance(self, values: Floats, hold: bool) -> float:
        if self._rounding.observe(values):
            self._widen()
        newest = self._relations.newest
        np.minimum(values, self._top, out=newest)
        np.maximum(newest, self._bottom, out=newest)
        if self._counters.size:
            totals = newest[self._counters]
            newest[self._counters] = increments(totals, self._totals)
            self._totals = totals
        newest -= self._centre
        newest *= self._per_unit
        errors = self._relations.evaluate()
        missing = np.isnan(errors) if math.isnan(errors.dot(errors)) else None
        self._baseline.subtract(errors, missing)
        if self._grace.any():
            missing = np.isnan(errors) | (self._grace > 0)
        raw = self._cusum.add(errors, missing)
        held = None if missing is None else np.isnan(errors)
        if raw > HOLD * self.threshold:
            sums = self._cusum.sums.max(axis=0)
            held = (sums > HOLD * self.threshold) | np.isnan(errors)
            self.evidence[:] = 0
            np.maximum.at(self.evidence, self._tag_of[0], sums)
        self._baseline.follow(errors, held)
        if (block := self._relations.finish()) is not None:
            calm = self._cusum.sums.max(axis=0) < HOLD * self.threshold
            b = np.nan_to_num(block)
            seen = np.sqrt((b**2).mean(axis=0)) / self.learned["usual"]
            g = self._grace > 0
            self._width[g] = np.maximum(self._width[g], seen[g] * self.learned["usual"][g] * 3)
            self._grace[g] -= 1
            a = calm & (self.learned["wanders"] | self._baseline.moved)
            self._width += a * WIDEN * (np.clip(seen, 1, 2 * self._width) - self._width)
            self._widen()
            self._relations.learn(None if hold else calm)
        return raw

    def skip(self, missed: int) -> None:
        self._relations.skip()
        self._baseline.skip(missed)
        self._totals[:] = np.nan

    def relearn(self, tags: Flags) -> None:
        which = tags[self._tag_of].any(axis=0)
        self._baseline.move(which)
        self._cusum.sums[:, which] = 0
        self._grace[which] = GRACE

    def _widen(self) -> None:
        step = STEPS[self._rounding.coarser] * self._per_unit
        self._cusum.widen(
            self._width,
            np.sqrt(((self.learned["weights"] * step[self._tag_of]) ** 2).sum(axis=0)) / 2,
        )


def increments(totals: Floats, before: Floats) -> Floats:
    """How far counters rose; NaN where one wrapped or was reset."""
    rise = totals - before
    rise[rise < -0.5 * np.abs(before)] = np.nan
    return rise
