"""`vote`: windowed features of every tag vote, and the votes decay.

Each tag goes through a causal second-order Butterworth low-pass filter. Over the last `window`
filtered values y, it has three features:

    average      sum(y) / window
    fluctuation  sum(|y[t] - y[t-1]|)
    above        count(y > the tag's normal mean)

A feature votes when its two-sided p-value, under a normal distribution with the mean and the
deviation that it had in training, is less than `p_min`. Then

    score[t] = alpha * score[t-1] + votes[t]

>>> from tagwatch_models.training import train
>>> from tagwatch_sim.plants.water import simulate
>>> recording = simulate(3000)
>>> vote = train(recording, ["vote"]).build("vote")
>>> max(vote.step(values) for values in recording.values[:500]) < 1
True
>>> max(vote.step(values * 2) for values in recording.values[500:600]) > 1
True
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from tagwatch.detect.base import BRIDGED, Detector
from tagwatch.detect.holdover import Holdover
from tagwatch.detect.params import Constraint, Params, parameter
from tagwatch.detect.profile import Kind, NormalData, Profile
from tagwatch.detect.state import Arrays, Stateful
from tagwatch.sample import Floats

FEATURES = ("average", "fluctuation", "above")
GRAIN = 4096
"""Steps to a tag's spread. Terms are whole numbers of steps, so their running sums are exact."""


@dataclass(frozen=True)
class VoteParams(Params):
    constraints = (
        Constraint(
            "average, fluctuation or above to be true",
            lambda p: p.average or p.fluctuation or p.above,
        ),
    )

    window: int | None = parameter(
        None, "Samples in a feature; auto follows the plant's cycle", kind=int, low=2, high=10_000
    )
    p_min: float = parameter(0.0073, "A feature votes below this p-value", low=1e-12, high=0.5)
    alpha: float | None = parameter(
        None, "Share of the score that a step keeps; auto follows the window",
        kind=float, low=0, high=0.9999,
    )  # fmt: skip
    cutoff: float = parameter(
        0.6,
        "Low-pass cut-off as a share of the Nyquist frequency; 1 is no filter",
        low=0.01,
        high=1,
    )
    average: bool = parameter(True, "Let the moving average vote")
    fluctuation: bool = parameter(True, "Let the sum of changes vote")
    above: bool = parameter(True, "Let the count of values above the mean vote")
    discrete: bool = parameter(False, "Let tags with a few states, such as a pump's status, vote")

    def window_for(self, profile: Profile) -> int:
        return self.window or min(max(round(profile.cycle * 0.42), 10), 240)

    def alpha_for(self, profile: Profile) -> float:
        return math.exp(-2.35 / self.window_for(profile)) if self.alpha is None else self.alpha


class Terms(Stateful):
    """What one sample adds to each feature of each tag."""

    state_fields = ("holdover", "_memory")

    def __init__(self, profile: Profile, cutoff: float) -> None:
        self.holdover = Holdover(profile)
        self._mean = profile.mean
        self._gain = GRAIN / profile.spread
        self._dead_band = profile.noise * self._gain
        self._filter, self._at_rest = _low_pass(cutoff)
        self._memory = np.zeros((4, len(profile)))
        self._output = np.zeros((5, len(profile)))
        self._terms = np.zeros((len(FEATURES), len(profile)))
        # Slicing costs as much as the arithmetic, so the views are made once.
        self._input, self._carried = self._memory[0], self._memory[1:]
        self._to_carry, self._change_and_level = self._output[:3], self._output[3:]
        self._summed = self._terms[:2]
        self._level, self._change, self._above = self._terms

    def take(self, values: Floats) -> Floats:
        """Return features by tags, in a buffer that the next call reuses."""
        anew = self.holdover.take(values)
        np.subtract(self.holdover.values, self._mean, out=self._input)
        self._input *= self._gain
        if anew is not None:
            np.multiply(self._at_rest, self._input, out=self._carried, where=anew)
        self._filter.dot(self._memory, out=self._output)
        self._carried[:] = self._to_carry
        np.rint(self._change_and_level, out=self._summed)
        np.abs(self._change, out=self._change)
        np.greater(self._level, self._dead_band, out=self._above)
        return self._terms


class Features(Stateful):
    """The sums of the last `window` terms."""

    state_fields = ("terms", "sums", "_ring", "_slot")

    def __init__(self, profile: Profile, window: int, cutoff: float) -> None:
        self.terms = Terms(profile, cutoff)
        self.sums = np.zeros((len(FEATURES), len(profile)))
        self._ring = np.zeros((window, *self.sums.shape))
        self._slot = 0

    def take(self, values: Floats) -> Floats:
        terms = self.terms.take(values)
        oldest = self._ring[self._slot]
        self.sums -= oldest
        self.sums += terms
        oldest[:] = terms
        self._slot = (self._slot + 1) % len(self._ring)
        return self.sums


class Vote(Detector[VoteParams]):
    params_class = VoteParams
    state_fields = ("_features", "evidence")

    def __init__(
        self, params: VoteParams, profile: Profile, learned: Arrays, threshold: float = math.inf
    ) -> None:
        super().__init__(params, profile, learned, threshold)
        self._window = params.window_for(profile)
        self._alpha = params.alpha_for(profile)
        self._features = Features(profile, self._window, params.cutoff)
        self._holdover = self._features.terms.holdover
        self._centre = learned["centre"]
        self._limit = learned["deviation"] * NormalDist().inv_cdf(1 - params.p_min / 2)
        self._limit[:, np.isin(profile.kind, [Kind.COUNTER, Kind.UNSEEN])] = np.inf
        self._votes = np.zeros_like(self._centre)

    @classmethod
    def fit(cls, data: NormalData, params: VoteParams) -> Arrays:
        window = params.window_for(data.profile)
        features = Features(data.profile, window, params.cutoff)
        count, total, squares = np.zeros((3, *features.sums.shape))
        for run in data.runs(BRIDGED):
            features.terms.holdover.skip()
            for values in run:
                whole = features.take(values) * (ok := features.terms.holdover.ages >= window)
                count += ok
                total += whole
                squares += whole * whole
        centre = total / np.maximum(count, 1)
        deviation = np.sqrt(np.maximum(squares / np.maximum(count, 1) - centre**2, 0))
        noise = window * GRAIN * data.profile.noise / data.profile.spread
        return {"centre": centre, "deviation": np.hypot(deviation, [noise, noise, noise * 0 + 1])}

    def advance(self, values: Floats, hold: bool) -> float:
        votes = np.subtract(self._features.take(values), self._centre, out=self._votes)
        np.greater(np.abs(votes, out=votes), self._limit, out=votes)
        if not self._holdover.all_older(self._window):
            votes *= self._holdover.ages >= self._window
        self.evidence *= self._alpha
        self.evidence += votes.sum(axis=0)
        return float(self.evidence.sum())

    def skip(self, missed: int) -> None:
        self._holdover.skip()
        self.evidence *= self._alpha**missed


def _low_pass(cutoff: float) -> tuple[Floats, Floats]:
    """The Butterworth filter as one matrix, and its memory when at rest on an input of 1.

    The matrix takes (x, s1, s2, the last y) to (s1, s2, y, y, the change in y), where s1 and s2
    are the two delays of the transposed direct form.
    """
    b0, b1, b2, a1, a2 = 1.0, 0.0, 0.0, 0.0, 0.0
    if cutoff < 1:
        k = math.tan(math.pi * cutoff / 2)
        a0 = 1 + math.sqrt(2) * k + k * k
        b0 = b2 = k * k / a0
        b1, a1, a2 = 2 * b0, 2 * (k * k - 1) / a0, (1 - math.sqrt(2) * k + k * k) / a0
    x, s1, s2, last = np.eye(4)
    y = b0 * x + s1
    matrix = np.array([b1 * x - a1 * y + s2, b2 * x - a2 * y, y, y, y - last])
    return matrix, np.array([[1 - b0], [b2 - a2], [1.0]])
