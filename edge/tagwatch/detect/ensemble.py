"""`ensemble`: six models predict each tag, and a tag is attacked if its neighbours are off too.

The six (see `experts`) are fused into one prediction, in one of four ways:

    temporal     the best temporal model
    functional   the best functional model
    linear       w * temporal + (1 - w) * functional, with w between 0 and 1
    reservoir    a readout from all six and from a reservoir that they drive

While a neighbour is missing, the best temporal model stands in. The errors go into the same
cumulative sums as `residual`'s, and what they tolerate adapts on normal samples, up to twice what
was trained. `cognition` then tells an attack from a model's bias, and gives the score.

>>> from tagwatch_models.training import train
>>> from tagwatch_sim.plants.water import simulate
>>> ensemble = train(simulate(4000), ["ensemble"]).build("ensemble")
>>> later = simulate(450, seed=1).values
>>> max(ensemble.step(values) for values in later[:400]) < 1
True
>>> later[400:, 3] += 1000
>>> max(ensemble.step(values) for values in later[400:]) > 1, int(ensemble.evidence.argmax())
(True, 3)
"""

import math
from dataclasses import dataclass

import numpy as np

from tagwatch.detect.base import Detector
from tagwatch.detect.baseline import Baseline
from tagwatch.detect.cognition import Cognition
from tagwatch.detect.cusum import Cusum
from tagwatch.detect.experts import Expert, Experts, echo
from tagwatch.detect.params import Params, parameter
from tagwatch.detect.profile import Profile
from tagwatch.detect.regression import Relations
from tagwatch.detect.state import Arrays
from tagwatch.sample import Flags, Floats

FUSIONS = ("temporal", "functional", "linear", "reservoir")
_FARTHEST = 1e6
_CALM = 0.5
_WIDEST = 2.0
_WIDENING = 0.05
_SMOOTHING = 1 / 8
_RELEARNED_BLOCKS = 16
_MEMORY = 1024


@dataclass(frozen=True)
class EnsembleParams(Params):
    fusion: str = parameter("reservoir", "How the six models are combined", choices=FUSIONS)
    correlation: float = parameter(
        0.6, "Peak cross-correlation below which tags are not neighbours", low=0, high=1
    )
    neighbours: int = parameter(4, "Most neighbours that predict a tag", low=1, high=16)
    units: int = parameter(12, "Neurons in each reservoir", low=2, high=100)
    radius: float = parameter(0.8, "Spectral radius of the reservoirs", low=0, high=0.99)
    input_scale: float = parameter(0.5, "Largest input weight of a reservoir", low=0.01, high=5)
    margin: float = parameter(
        1.2, "Errors within this many times the usual ones are normal", low=0.5, high=10
    )
    bias_limit: float = parameter(
        1.0, "Largest bias that is re-learned, in the tag's standard deviations", low=0, high=100
    )
    relearnings: int = parameter(3, "Times that one tag may be re-learned", low=0, high=1000)
    seed: int = parameter(0, "Seed of the reservoirs' weights", low=0, high=2**32 - 1)


class Ensemble(Detector[EnsembleParams]):
    """It has two relations a tag: first all the fused ones, then all the temporal stand-ins."""

    params_class = EnsembleParams
    state_fields = (
        *("_experts", "_channels", "_relations", "_baseline", "_cusum", "_cognition"),
        *("_width", "_smooth", "_size", "_learning"),
    )

    def __init__(
        self, params: EnsembleParams, profile: Profile, learned: Arrays, threshold: float = math.inf
    ) -> None:
        super().__init__(params, profile, learned, threshold)
        self.least_threshold = 1.0
        tags = len(profile)
        self._experts = Experts(learned)
        # What the relations combine: the reading, the six predictions and the fusion's reservoir.
        self._channels = np.zeros((1 + len(Expert) + params.units, tags))
        self._relations = Relations(
            self._channels.size, learned["terms"], learned["weights"], learned["gram"], _MEMORY
        )
        self._baseline = Baseline(learned["level"], learned["rate"], learned["wanders"])
        self._cusum = Cusum(learned["allowance"], learned["stride"], learned["limit"], threshold)
        patience = min(max(profile.cycle, 32), 240)
        self._cognition = Cognition(learned["neighbours"], threshold, patience, params.relearnings)
        self._reach = _FARTHEST * profile.spread
        self._bias_limit = params.bias_limit / learned["scale"]
        self._width = np.ones(2 * tags)
        self._smooth, self._size = np.zeros((2, 2 * tags))
        self._learning = np.zeros(2 * tags, np.int64)

    def advance(self, values: Floats, hold: bool) -> float:
        errors, missing = self._errors(values)
        self._cusum.widen(self._width, 0.0)
        self._cusum.add(errors, missing)
        sums = self._cusum.sums.max(axis=0)
        known = np.where(missing, 0.0, errors)
        self._smooth += _SMOOTHING * (known - self._smooth)
        self._size += _SMOOTHING * (np.abs(known) - self._size)
        bias = self._baseline.level + self._smooth - self.learned["level"]
        score, self.drifted = self._cognition.judge(
            _per_tag(sums), _per_tag(np.abs(bias) > self._bias_limit), hold
        )
        self.evidence[:] = _per_tag(sums * self._size)
        if self.drifted is not None:
            self._relearn(np.tile(self.drifted, 2))
        calm = (sums < _CALM) & (not hold)
        self._baseline.follow(errors, missing | ~calm)
        if (block := self._relations.finish()) is not None:
            self._adapt(block, calm)
        return score

    def skip(self, missed: int) -> None:
        self._experts.skip()
        self._baseline.skip(missed)

    def inputs(self, tag: int) -> list[int]:
        if self.params.fusion == "temporal":
            return []
        return [other for other in self.learned["neighbours"][:, tag].tolist() if other != tag]

    def _errors(self, values: Floats) -> tuple[Floats, Flags]:
        """Each relation's error, where 1 is the edge of normal, and which have none. Sets `expected`."""
        profile, channels = self.profile, self._channels
        signals, predictions, units = channels[0], channels[1:7], channels[7:]
        offset = np.minimum(np.maximum(values - profile.mean, -self._reach), self._reach)
        np.divide(offset, profile.spread, out=signals)
        predictions[:] = self._experts.predict(signals)
        echo(self.learned["fusion_reservoir"], predictions, units)
        self._relations.newest[:] = channels.reshape(-1)
        errors = self._relations.evaluate()
        own, whole = self._experts.sound()
        missing = ~(np.concatenate([whole, own & ~whole]) & self.learned["judged"])
        errors[missing] = np.nan
        self._baseline.subtract(errors, missing)
        surplus = np.fmax(*(errors * self.learned["scale"]).reshape(2, -1))
        np.add(profile.mean, offset - surplus * profile.spread, out=self.expected)
        return errors, missing

    def _relearn(self, which: Flags) -> None:
        """Take the bias out at once, and let least squares refine the fusion for a while."""
        self._baseline.level[which] += self._smooth[which]
        self._smooth[which] = self._cusum.sums[:, which] = 0.0
        self._learning[which] = _RELEARNED_BLOCKS

    def _adapt(self, block: Floats, calm: Flags) -> None:
        """Move the thresholds towards what a block of normal errors asks for."""
        count = (block == block).sum(axis=0)
        seen = np.sqrt(np.nansum(block**2, axis=0) / np.maximum(count, 1)) / self.learned["usual"]
        self._width += calm * (count > 0) * _WIDENING * (seen.clip(1, _WIDEST) - self._width)
        learning = calm & (self._learning > 0)
        self._learning -= learning
        self._relations.learn(learning if learning.any() else None)


def _per_tag(relations: Floats | Flags) -> Floats:
    """The larger of the figures of each tag's two relations."""
    half = len(relations) // 2
    return np.maximum(relations[:half], relations[half:])
