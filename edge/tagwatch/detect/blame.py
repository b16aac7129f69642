"""From broken relations to the tag that broke them."""

import numpy as np

from tagwatch.detect.state import Arrays
from tagwatch.sample import Flags, Floats, Ints

_INPUT_SHARE = 0.5


class Blame:
    """A tag that moved breaks every relation that is sensitive to it. One that merely feeds a
    broken relation also stands in sound ones, and those clear it.
    """

    def __init__(self, learned: Arrays, tags: int) -> None:
        weights = learned["weights"]
        self.tag_of: Ints = learned["terms"] % tags
        """The tag of each term of each relation."""
        same_tag = self.tag_of[:, None] == self.tag_of
        first = ~np.tril(same_tag.transpose(2, 0, 1), -1).any(axis=2).T
        self.net: Floats = np.abs((same_tag * weights).sum(axis=1)) * first
        """How much a lasting offset of each term's tag moves the relation; once per tag."""
        self._peak = np.log1p((same_tag * np.abs(weights)).max(axis=1)) * first
        self._lasting = np.log1p(self.net)
        self._others: Flags = ~same_tag[0] & first
        self._part = _INPUT_SHARE * self._others
        self._part[0] = 1.0
        self._tags = tags
        # A tag's own past follows a false value, so under attack other tags know it better.
        has_past = (same_tag[0] & (weights != 0))[1:].any(axis=0)
        self._merit = np.where(has_past, 1e-3, 1.0) / learned["scale"]
        self._usual_merit = np.where(has_past, 0.2, 1.0) / learned["scale"]
        self.witness = self._usual_witness = self._best(self._usual_merit)
        """For each tag, the relation that says what it should read."""

    def assign(self, broken: Floats, size: Floats) -> Floats:
        """Return each tag's evidence, given how surely (0 to 1) and how far each relation broke."""
        against = self._per_tag(self._peak * broken)
        share = against / (against + self._per_tag(self._lasting * (1 - broken)) + 1e-12)
        self.witness = self._best(self._merit * broken * size + 1e-12 * self._usual_merit)
        return np.asarray(self._per_tag(self._part * (broken * size)) * share**2)

    def rest(self) -> None:
        self.witness = self._usual_witness

    def inputs(self, tag: int) -> list[int]:
        relation = self.witness[tag]
        by_weight = np.argsort(-self._peak[:, relation], kind="stable")
        return list(self.tag_of[by_weight[self._others[by_weight, relation]], relation].tolist())

    def _per_tag(self, per_term: Floats) -> Floats:
        return np.asarray(np.bincount(self.tag_of.reshape(-1), per_term.reshape(-1), self._tags))

    def _best(self, merit: Floats) -> Ints:
        """For each tag, the relation of highest merit among those that predict it."""
        best = np.zeros(self._tags, np.intp)
        order = np.argsort(merit, kind="stable")
        best[self.tag_of[0, order]] = order
        return best
