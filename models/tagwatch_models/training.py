"""From a recording of normal operation to a model."""

from collections.abc import Mapping, Sequence

import numpy as np

from tagwatch.detect import DEFAULT_DETECTORS, detector_class
from tagwatch.detect.base import BRIDGED
from tagwatch.detect.profile import NormalData
from tagwatch.model import AlarmPolicy, Fitted, Model
from tagwatch_models.fit import fitter
from tagwatch_models.profiling import profile_tags
from tagwatch_models.recording import ATTACK, Recording

Settings = Mapping[str, Mapping[str, object]]


def normal_data(recording: Recording) -> NormalData:
    """The recording without its attack rows, and the profile of its tags."""
    if recording.labels is not None:
        recording = recording.rows(recording.labels != ATTACK)
    profile = profile_tags(recording.values, recording.missed)
    return NormalData(recording.values, recording.missed, recording.period, profile)


def train(
    recording: Recording,
    detectors: Sequence[str] = DEFAULT_DETECTORS,
    settings: Settings | None = None,
) -> Model:
    data = normal_data(recording)
    split = len(data) * 3 // 4
    fitted = {}
    for name in detectors:
        cls = detector_class(name)
        params = cls.params_class.parse((settings or {}).get(name, {}), name)
        learned = fitter(name)(data.rows(0, split), params)
        detector = cls(params, data.profile, learned)
        raw = []
        for values, missed in zip(data.values[split:], data.missed[split:], strict=True):
            if missed > BRIDGED:
                detector.skip(missed)
            raw.append(detector.advance(values, False))
        if not cls.costly:
            learned = fitter(name)(data, params)
        threshold = params.threshold or max(1.1 * float(np.quantile(raw, 0.998)), 1.5)
        fitted[name] = Fitted(params, learned, threshold)
    policy = AlarmPolicy(clear_after=3, settle_after=500)
    return Model(recording.tags, recording.period, data.profile, fitted, policy)
