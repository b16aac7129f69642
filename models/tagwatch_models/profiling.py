"""Describing each tag from normal data."""

import numpy as np

from tagwatch.detect.profile import Kind, Profile
from tagwatch.sample import Floats, Ints


def profile_tags(values: Floats, missed: Ints) -> Profile:
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    states = np.array([len(np.unique(column[column == column])) for column in values.T])
    kind = np.select([states == 1, states <= 4], [Kind.CONSTANT, Kind.DISCRETE], Kind.ANALOGUE)
    noise = np.maximum(0.002 * np.maximum(np.abs(low), np.abs(high)), 1e-6)
    spread = np.hypot(np.nanstd(values, axis=0), noise)
    return Profile(kind, np.nanmean(values, axis=0), spread, noise, low, high, cycle=40)
