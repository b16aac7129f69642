"""Running a model over a recording, exactly as the daemon would."""

from dataclasses import dataclass

import numpy as np

from tagwatch.alarms import Event, Suspect
from tagwatch.debounce import Debounce
from tagwatch.model import AlarmPolicy, Model
from tagwatch.monitor import Monitor
from tagwatch.sample import Flags, Floats
from tagwatch_models.recording import Recording


@dataclass(frozen=True)
class Scores:
    """All but `events` have one entry per row of the recording."""

    score: Floats
    alarm: Flags
    suspects: list[tuple[Suspect, ...]]
    by_detector: dict[str, Floats]
    events: list[Event]


def score_recording(model: Model, recording: Recording) -> Scores:
    monitor = Monitor(model)
    score = np.empty(len(recording))
    alarm = np.empty(len(recording), bool)
    by_detector = np.empty((len(recording), len(model.detectors)))
    suspects = []
    events = []
    for row, sample in enumerate(recording.select(model.tags).samples()):
        events += monitor.step(sample)
        score[row] = monitor.score
        alarm[row] = monitor.in_alarm
        by_detector[row] = tuple(monitor.scores.values())
        suspects.append(monitor.suspects)
    columns = dict(zip(model.detectors, by_detector.T, strict=True))
    return Scores(score, alarm, suspects, columns, events)


def alarm_flags(score: Floats, policy: AlarmPolicy) -> Flags:
    """Where a monitor with these scores is in alarm, given that no tag settles as a drift."""
    return np.fromiter(map(Debounce(policy).step, score.tolist()), bool, len(score))
