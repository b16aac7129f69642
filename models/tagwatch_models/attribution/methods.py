"""Three views of how much each candidate tag had to do with an alarm.

Over five players KernelSHAP finds the exact Shapley values, so on one game the two would say the
same. They play different games here: what is left of the alarm when tags are hidden from the
monitor, and what is left when they read as it expected.

The libraries are an extra and take seconds to load, so each is imported where it is used.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from tagwatch.sample import Floats, Ints
from tagwatch_models.attribution.replay import Replay


def cart(residuals: Floats, score: Floats) -> Floats:
    """Each tag's importance in a regression tree from the tags' residuals to the score."""
    from sklearn.tree import DecisionTreeRegressor

    tree = DecisionTreeRegressor(max_depth=4, random_state=0)
    importance: Floats = tree.fit(np.log1p(residuals), np.log1p(score)).feature_importances_
    return importance


def shapley(replay: Replay, tags: Ints) -> Floats:
    """Exact Shapley values, a tag outside the coalition being missing."""
    import shap

    nobody, everybody = np.zeros((1, len(tags))), np.ones((1, len(tags)))
    explainer = shap.ExactExplainer(_game(replay, tags, np.array(np.nan)), nobody)
    values: Floats = explainer(everybody, silent=True).values[0]
    return values


def kernel_shap(replay: Replay, tags: Ints, expected: Floats) -> Floats:
    """KernelSHAP, a tag outside the coalition reading its `expected` value."""
    import shap

    explainer = shap.KernelExplainer(_game(replay, tags, expected), np.zeros((1, len(tags))))
    values: Floats = explainer.shap_values(np.ones(len(tags)), l1_reg=False, silent=True)
    return values


def _game(replay: Replay, tags: Ints, stand_ins: Floats) -> Callable[[Floats], Floats]:
    """The payoffs of coalitions, given as rows of 0 and 1: the residual left in the whole plant."""

    @cache
    def payoff(members: tuple[float, ...]) -> float:
        values = replay.rows.values.copy()
        values[:, tags] = np.where(members, values[:, tags], stand_ins)
        residuals = replay.play(values).residuals[:, replay.alarm]
        # Squared, so that the small residuals of many quiet tags do not outweigh a large one.
        return float(np.log1p(residuals**2).sum() / residuals.shape[1])

    return lambda coalitions: np.array([payoff(tuple(members)) for members in coalitions])
