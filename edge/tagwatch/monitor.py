"""Samples in, alarm events out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tagwatch.alarms import AlarmBook, Condition, Event, Suspect
from tagwatch.detect.base import BRIDGED
from tagwatch.detect.state import Arrays, prefixed, under
from tagwatch.model import Model
from tagwatch.sample import Sample

PROCESS = "process"


class Monitor:
    def __init__(self, model: Model, alarms: AlarmBook | None = None) -> None:
        self.model = model
        self.alarms = alarms or AlarmBook()
        self.detectors = {name: model.build(name) for name in model.detectors}
        self.score = 0.0
        self.scores = dict.fromkeys(model.detectors, 0.0)
        self._quiet = 0

    @property
    def in_alarm(self) -> bool:
        return PROCESS in self.alarms.standing

    @property
    def suspects(self) -> tuple[Suspect, ...]:
        return self.alarms.standing[PROCESS].condition.suspects if self.in_alarm else ()

    def step(self, sample: Sample) -> list[Event]:
        """Judge one sample and return the alarm book's new events."""
        values = np.where(np.isfinite(sample.values), sample.values, np.nan)
        for name, detector in self.detectors.items():
            if sample.missed > BRIDGED:
                detector.skip(sample.missed)
            self.scores[name] = detector.step(values, self.in_alarm)
        self.score = max(self.scores.values())
        self._quiet = self._quiet + 1 if self.score < 1 else 0
        if self.score >= 1 and not self.in_alarm:
            name = max(self.scores, key=self.scores.__getitem__)
            tags = np.argsort(-self.detectors[name].evidence)[:3]
            suspects = tuple(Suspect(self.model.tags[tag], float(values[tag])) for tag in tags)
            message = f"{suspects[0].tag} is not behaving as it did in training"
            condition = Condition("process", "medium", message, self.score, (name,), suspects)
            self.alarms.stand(PROCESS, condition, sample.time, sample.number)
        elif self._quiet >= self.model.policy.clear_after:
            self.alarms.clear(PROCESS, sample.time, sample.number)
        return self.alarms.take_events()

    def accept(self, tags: Iterable[str], time: float, sample: int) -> None:
        """Take the present behaviour of drifted `tags` as normal, and clear their alarms."""
        for tag in tags:
            self.alarms.clear(f"drift:{tag}", time, sample)

    def state(self) -> Arrays:
        """Everything that changes while it runs, but for the alarm book, which has its own."""
        arrays = {"quiet": np.array(self._quiet)}
        for name, detector in self.detectors.items():
            arrays |= prefixed(name, detector.state())
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take back a `state()`. Raises KeyError or ValueError if it does not fit the model."""
        self._quiet = int(arrays["quiet"])
        for name, detector in self.detectors.items():
            detector.restore(under(name, arrays))
