"""The paths being followed: a Kalman filter of their delays, and what is known of each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bools, Floats, Ints

UNNAMED = -1
_RATE_STD = 15.0  # m/s, of a new path's length
_RATE_WALK = 4.0  # m/s/sqrt(s)
_DELAY_STD = 0.5  # bins, of a new path
_LATELY = 0.1  # s
_CROWDED_HOLD = 0.1  # s; a hidden neighbour shows only at some relative phases
_CROSSING = 0.25  # bins
_CROSSING_ERROR = (0.1, 30.0)  # bins and bins/s, of a block's measurement

_FACTS = np.dtype(
    [
        ("id", np.int64),
        ("level", np.float64),  # the usual amplitude
        ("duty", np.float64),  # the recent share of frames in which it was visible
        ("blocks", np.int64),  # in how many it was seen
        ("frames", np.int64),  # and in how many frames
        ("age", np.float64),  # s
        ("unseen", np.float64),  # s since it was last seen
        ("crowded", np.float64),  # s for which it still counts as hiding another path
        ("aod", np.complex128),  # fading sum of the unit vectors of its beam reports
    ]
)


@dataclass(frozen=True, eq=False)
class Tracks:
    """Track 0 is taken for the LoS: delays count from it, so its own state is exactly zero."""

    state: Floats  # every delay in bins, then every rate in bins/s
    covariance: Floats
    facts: NDArray[np.void]
    bins_per_metre: float

    @classmethod
    def first(cls, level: float, bins_per_metre: float) -> Tracks:
        """One path, which is the LoS until an earlier one is found."""
        facts = np.zeros(1, _FACTS)
        facts["id"], facts["level"], facts["duty"] = UNNAMED, level, 1.0
        return cls(np.zeros(2), np.zeros((2, 2)), facts, bins_per_metre)

    def __len__(self) -> int:
        return len(self.facts)

    @property
    def delay(self) -> Floats:
        """In bins after the LoS."""
        return self.state[: len(self)]

    @property
    def rate(self) -> Floats:
        """In bins per second."""
        return self.state[len(self) :]

    def predicted(self, seconds: float) -> Tracks:
        """The tracks a little later."""
        count = len(self)
        transition = np.eye(2 * count) + seconds * np.eye(2 * count, k=count)
        # Half of a relative delay's change is the LoS's own, and so common to all paths.
        walk = 0.5 * (_RATE_WALK * self.bins_per_metre) ** 2 * (np.eye(count) + 1.0)
        walk[0, :] = walk[:, 0] = 0.0
        growth = np.array([[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]])
        noise = (growth[:, None, :, None] * walk[:, None, :]).reshape(2 * count, 2 * count)
        facts = self.facts.copy()
        facts["age"] += seconds
        facts["unseen"] += seconds
        facts["crowded"] -= seconds
        covariance = transition @ self.covariance @ transition.T + noise
        return Tracks(transition @ self.state, covariance, facts, self.bins_per_metre)

    def with_path(self, delay: float) -> Tracks:
        """With one more track, at the end."""
        count = len(self)
        places = [count, 2 * count]
        covariance = np.insert(np.insert(self.covariance, places, 0.0, 0), places, 0.0, 1)
        covariance[count, count] = _DELAY_STD**2
        covariance[-1, -1] = (_RATE_STD * self.bins_per_metre) ** 2
        facts = np.concatenate((self.facts, np.zeros(1, _FACTS)))
        facts["id"][-1] = UNNAMED
        state = np.insert(self.state, places, [delay, 0.0])
        return Tracks(state, covariance, facts, self.bins_per_metre)

    def select(self, order: Ints) -> Tracks:
        """Some tracks in a new order, with delays counted from the first of them."""
        picks = np.eye(len(self))[order]
        transform = np.kron(np.eye(2), picks - picks[0])
        covariance = transform @ self.covariance @ transform.T
        return Tracks(transform @ self.state, covariance, self.facts[order], self.bins_per_metre)

    def updated(self, guess: Floats, information: Floats, gradient: Floats) -> Tracks:
        """The posterior, from a likelihood's curvature and slope at the state `guess`."""
        prior, recent = self.covariance, self.recent()
        crossing = ((self.separations < _CROSSING) & recent).any(axis=1) & recent
        if crossing.any():
            # Frames that cannot tell two paths apart bias both, so they mostly coast past.
            error = np.outer(np.square(_CROSSING_ERROR), crossing).ravel()
            discount = np.linalg.inv(np.eye(len(guess)) + information * error)
            information, gradient = discount @ information, discount @ gradient
        covariance = np.linalg.solve(np.eye(len(guess)) + prior @ information, prior)
        change = covariance @ (gradient + information @ (guess - self.state))
        # Strong data would otherwise drag an absent path's track onto a new neighbour.
        reach = 4.0 * np.sqrt(np.abs(prior.diagonal()))
        reach[1 : len(self)] += 0.05
        state = self.state + np.clip(change, -reach, reach)
        return replace(self, state=state, covariance=0.5 * (covariance + covariance.T))

    @cached_property
    def separations(self) -> Floats:
        """[track, track] in bins, with infinity on the diagonal."""
        apart = np.abs(self.delay[:, None] - self.delay)
        np.fill_diagonal(apart, np.inf)
        return apart

    def recent(self) -> Bools:
        """Which tracks were seen lately."""
        lately: Bools = (self.facts["unseen"] < _LATELY) & (self.facts["blocks"] > 0)
        return lately

    def note_crowded(self, which: Bools) -> None:
        """Count these tracks as hiding another path for a while."""
        self.facts["crowded"][which] = _CROWDED_HOLD

    def within_reach(self, track: int) -> Bools:
        """Which tracks could be at this one's delay, for all that is known of them."""
        variance = self.covariance.diagonal()[: len(self)]
        spread = variance + variance[track] - 2.0 * self.covariance[track, : len(self)]
        reach = np.minimum(4.0 * np.sqrt(np.abs(spread)) + 0.1, 2.0)
        near: Bools = self.separations[track] < reach
        return near
