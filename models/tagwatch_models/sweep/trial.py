"""Training and scoring parameter sets on one pair of recordings. This is what a worker runs."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from tagwatch.errors import InputError
from tagwatch.model import Model
from tagwatch.sample import Flags
from tagwatch_models.recording import Recording
from tagwatch_models.scoring import score_recording
from tagwatch_models.sweep.grid import ParameterSet
from tagwatch_models.training import train


@dataclass(frozen=True)
class Trace:
    """What `tagwatch score` gives for each row."""

    score: NDArray[np.float32]
    alarm: Flags


Outcome = Trace | str
"""Text says why the set could not be trained on this data."""


@dataclass
class Trial:
    normal: Recording
    test: Recording

    def model(self, parameters: ParameterSet) -> Model:
        settings = {name: asdict(params) for name, params in parameters.items()}
        return train(self.normal, list(parameters), settings)

    def run(self, batch: Sequence[ParameterSet]) -> list[Outcome]:
        return [self._outcome(parameters) for parameters in batch]

    def _outcome(self, parameters: ParameterSet) -> Outcome:
        try:
            scores = score_recording(self.model(parameters), self.test)
        except InputError as error:
            return str(error)
        return Trace(scores.score.astype(np.float32), scores.alarm)


def batches(sets: Sequence[ParameterSet]) -> list[list[int]]:
    """Group the positions of `sets`, so that those which share work go to one worker."""
    return [[position] for position in range(len(sets))]
