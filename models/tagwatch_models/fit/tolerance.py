"""How much of a relation's error is normal, and how fast its level wanders."""

from typing import NamedTuple

import numpy as np

from tagwatch.detect.baseline import QUICKEST
from tagwatch.sample import Floats

_STRETCHES = 8
_STEADY = 0.3
_SMOOTHED = 16
_QUANTILE = 0.99
LEAST = 1.0
LIMIT = 4.0
STRIDE = 0.7
UNSURE = 1.0
RANK = 1
SLOWEST = 1.0
QUICK = QUICKEST


class Tolerance(NamedTuple):
    scale: float
    level: float
    rate: float
    wanders: bool
    usual: float
    allowance: Floats
    stride: Floats
    limit: Floats


def tolerate(series: Floats, noise: float, margin: float) -> Tolerance:
    memory = slowest = max(SLOWEST * len(series), QUICK)
    while True:
        level = follow(series, memory)
        errors = series - level
        usual = _spread(errors, noise)
        unsteady = float(
            np.std(
                [
                    part.mean()
                    for part in np.array_split(errors.clip(-3 * usual, 3 * usual), _STRETCHES)
                ]
            )
        )
        if unsteady <= _STEADY * usual or memory <= QUICK:
            break
        memory = max(memory / 3, QUICK)
    wild = margin * max(float(np.quantile(np.abs(errors), _QUANTILE)), 2 * noise)
    sums = np.cumsum(errors.clip(-2 * wild, 2 * wild))
    smooth = (sums[_SMOOTHED:] - sums[:-_SMOOTHED]) / _SMOOTHED
    high, low = np.quantile(smooth, [_QUANTILE, 1 - _QUANTILE])
    lasting = margin * np.maximum([high, -low], max(LEAST * usual, 1.5 * noise)) + UNSURE * unsteady
    allowance = np.append(lasting, wild + UNSURE * unsteady)
    least = LIMIT * wild
    stride = np.full(3, STRIDE * least)
    excess = np.minimum(
        np.array([errors, -errors, np.abs(errors)]) - allowance[:, None], stride[:, None]
    )
    climb = np.cumsum(excess, axis=1)
    climb -= np.minimum(np.minimum.accumulate(climb, axis=1), 0)
    peaks = np.sort(
        [part.max(axis=1) for part in np.array_split(climb, _STRETCHES, axis=1)], axis=0
    )
    limit = np.maximum(peaks[-RANK], least)
    return Tolerance(
        wild,
        level[-1] / wild,
        1 / memory,
        memory < slowest,
        usual / wild,
        allowance / wild,
        stride / wild,
        limit / wild,
    )


def follow(series: Floats, memory: float) -> Floats:
    """The exponential average of what came before each value, without a loop over values."""
    start = series[: int(memory)].mean()
    keep = 1 - 1 / memory
    length = min(len(series), int(20 * memory))
    chunks = np.zeros((-(-len(series) // length), length))
    chunks.flat[1 : len(series)] = series[:-1] - start
    decay = keep ** np.arange(length)
    level = np.cumsum(chunks / decay, axis=1) * (decay / memory)
    # After 20 time constants nothing is left of a chunk's start, so one carry is enough.
    level[1:] += level[:-1, -1:] * (keep * decay)
    return np.asarray(level.reshape(-1)[: len(series)] + start)


def _spread(errors: Floats, noise: float) -> float:
    size = np.abs(errors)
    return float(
        np.hypot(np.sqrt(np.mean(np.minimum(size, np.quantile(size, _QUANTILE)) ** 2)), noise / 2)
    )
