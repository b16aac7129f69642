"""Describing each tag from normal data."""

import numpy as np

from tagwatch.detect.profile import Kind, Profile
from tagwatch.sample import Floats, Ints

ACCURACY = 0.001
"""A good transmitter is true to 0.1% of its span, so a smaller difference means nothing."""
FEWEST_VALUES = 20
MOST_STATES = 8
_CYCLE_ROWS, _CYCLE_TAGS = 1 << 16, 64


def profile_tags(values: Floats) -> Profile:
    kind, mean, spread, noise, low, high = np.array([describe(column) for column in values.T]).T
    moving = np.flatnonzero((kind == Kind.ANALOGUE) | (kind == Kind.DISCRETE))
    cycle = _cycle(values[-_CYCLE_ROWS:], moving[:: len(moving) // _CYCLE_TAGS + 1])
    return Profile(kind.astype(np.int64), mean, spread, noise, low, high, cycle)


def describe(column: Floats) -> tuple[Kind, float, float, float, float, float]:
    """Return one tag's kind, mean, spread, noise, lowest and highest value."""
    seen = column[~np.isnan(column)]
    if len(seen) < FEWEST_VALUES:
        return Kind.UNSEEN, 0.0, 1.0, 1.0, 0.0, 0.0
    levels = np.unique(seen)
    low, high = float(levels[0]), float(levels[-1])
    size = max(abs(low), abs(high))
    noise = ACCURACY * size or ACCURACY
    if high - low <= 1e-6 * size:
        return Kind.CONSTANT, low, noise, noise, low, high
    spacing = np.diff(levels)
    codes = len(levels) == 2 or (len(levels) <= MOST_STATES and (levels % 1 == 0).all())
    # A coarse measurement also has few levels, but they huddle far from zero.
    if codes and spacing.min() >= 0.1 * size:
        kind, noise = Kind.DISCRETE, 0.02 * float(spacing.min())
    else:
        kind = Kind.COUNTER if _counts_up(seen, low, high) else Kind.ANALOGUE
        if len(levels) < len(seen) / 2:
            noise = max(noise, min(float(np.median(spacing)), 0.1 * size) / 12**0.5)
    return kind, float(seen.mean()), float(np.hypot(seen.std(), noise)), noise, low, high


def _counts_up(seen: Floats, low: float, high: float) -> bool:
    """Whether it only grows, but for rare falls back to the bottom."""
    steps = np.diff(seen)
    falls = np.flatnonzero(steps < 0)
    restarts = seen[falls + 1] - low <= 0.1 * (seen[falls] - low)
    return bool((steps > 0).sum() >= FEWEST_VALUES * (1 + len(falls)) and restarts.all())


def _cycle(values: Floats, columns: Ints) -> int:
    """Four times the lag at which the typical tag has forgotten itself: a sine's period."""
    lags = []
    for column in columns:
        series = values[:, column]
        if np.isnan(series).all():
            continue
        series = np.nan_to_num(series - np.nanmean(series))
        power = np.abs(np.fft.rfft(series, 1 << (2 * len(series)).bit_length())) ** 2
        correlation = np.fft.irfft(power)[: len(series)]
        lags.append(int(np.argmax(correlation <= 0.2 * correlation[0])))
    typical = 4 * np.median(lags) if lags else 0
    return int(np.clip(typical, 16, max(16, len(values) // 20)))
