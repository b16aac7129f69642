import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tagwatch_models.sweep.curves import Curve, Truth, dominated

ROWS = 14
TRUTH = Truth.of(np.arange(ROWS) >= 2, [(1, 4), (8, 11)])
scores = st.lists(
    st.sampled_from([0, 0.5, 1, 2]) | st.floats(0, 1e6, width=32), min_size=ROWS, max_size=ROWS
).map(lambda values: np.array(values, float))


def points(curve):
    return list(zip(curve.precision, curve.recall, strict=True))


def covers(upper, lower):
    return all(any(p >= q and r >= s for p, r in upper) for q, s in lower if s)


def test_rows_are_outer_benign_or_anomalous():
    assert np.flatnonzero(TRUTH.anomalous).tolist() == [2, 3, 8, 9, 10]
    assert np.flatnonzero(TRUTH.benign).tolist() == [4, 5, 6, 7, 11, 12, 13]


@given(scores)
def test_each_threshold_gives_the_counts_of_its_point(score):
    curve = Curve.of(score, TRUTH)
    assert len(curve) == len(set(score[2:]) - {0})
    for threshold, hits, false in zip(curve.thresholds, curve.hits, curve.false, strict=True):
        assert threshold > 0
        assert hits == (score[TRUTH.anomalous] >= threshold).sum()
        assert false == (score[TRUTH.benign] >= threshold).sum()


def test_one_hit_credits_its_own_anomaly_and_an_outer_hit_credits_nothing():
    score = np.zeros(ROWS)
    score[[1, 9, 12]] = 9, 5, 1
    assert points(Curve.of(score, TRUTH)) == [(1, 1 / 5), (1 / 2, 1 / 5)]
    assert points(Curve.of(TRUTH.credited(score), TRUTH)) == [(1, 3 / 5), (3 / 4, 3 / 5)]


@given(scores, st.sampled_from(["f1", "precision", "recall"]), st.floats(0, 1), st.floats(0.01, 1))
def test_the_front_holds_the_best_point_under_any_minimums(score, figure, precision, recall):
    curve = Curve.of(score, TRUTH)
    allowed = getattr(curve, figure)[(curve.precision >= precision) & (curve.recall >= recall)]
    best = curve.front().best(figure, precision, recall)
    found = None if best is None else getattr(curve.front(), figure)[best]
    assert found == max(allowed, default=None)


@given(st.lists(scores, min_size=1, max_size=5))
def test_dominance_is_as_defined_on_whole_curves(several):
    curves = [Curve.of(score, TRUTH) for score in [*several, several[0]]]
    drawn = list(map(points, curves))
    expected = [any(covers(b, a) and not covers(a, b) for b in drawn) for a in drawn]
    assert dominated([curve.front() for curve in curves]) == expected
