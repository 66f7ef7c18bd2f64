"""The one check of the filter's motion against the data, as a GNSS receiver's integrity monitor.

It compares the motion with what needs no history: the velocity that the paths in view agree on, the
reported angles of those that stand still, and the aiding sensors. Its answer is a new start.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.geometric import start, tuning
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.consensus import (
    Consensus,
    Sightings,
    differ,
    find_consensus,
    weigh,
)
from isac_imu_fusion.estimation.geometric.imu.readings import ImuStep
from isac_imu_fusion.estimation.geometric.measurements.aiding import Aiding
from isac_imu_fusion.estimation.geometric.measurements.constraints import usual_motion
from isac_imu_fusion.estimation.geometric.measurements.observables import PATH_RATE, observe
from isac_imu_fusion.estimation.geometric.so3 import rotation
from isac_imu_fusion.estimation.geometric.states.state import (
    ATTITUDE,
    DIRECTION,
    LENGTH_RATE,
    LOS,
    VELOCITY,
)
from isac_imu_fusion.estimation.geometric.tracking.records import STATIC, TARGET
from isac_imu_fusion.estimation.geometric.tracking.tracks import anchor_together


class Verdict(NamedTuple):
    """The start to take, and what spoke against the old motion; nothing, if there was none."""

    start: start.Start
    cause: str


class Integrity:
    """Watches one belief."""

    def __init__(self, belief: Belief, aiding: Aiding, confirmed: bool) -> None:
        """A motion that is `confirmed` takes four votes to overrule, and any other three."""
        self._belief, self._aiding = belief, aiding
        self._supported = math.inf if confirmed else 0.0  # s for which it has had four anchors
        self._elapsed = self._dissent = self._age = 0.0  # s
        self._walk_scale = 1.0  # of the IMU, as far as no wrong anchor can have caused it
        self._observe = compiled(observe)

    def check(self, imu: ImuStep, now_ns: int) -> Verdict | None:
        """After an update."""
        belief = self._belief
        self._elapsed += imu.dt
        self._age += imu.dt
        if belief.has_motion and self._elapsed < tuning.CHECK_INTERVAL:
            return None
        elapsed, self._elapsed, tracks = self._elapsed, 0.0, belief.tracks
        in_view = (
            (tracks["unseen"] < tuning.RECENT_TIME)
            & tracks["directed"]
            & (tracks["label"] != TARGET)
        )
        usable = in_view & (tracks["locked"] > 0) & ~(tracks["lost"] | tracks["unresolved"])
        anchors = usable & ~tracks["free"]
        undecided = usable & tracks["free"]
        weights = 1 + (tracks["label"] == STATIC)
        support = weights[anchors].sum()
        self._supported += elapsed * (support >= 4)

        consensus, slots = None, np.flatnonzero(anchors | undecided)
        if weights[undecided].sum() > max(support - 2, 2 - support, 0) and len(slots) > 1:
            consensus, excess = self._better(slots, anchors[slots], imu)
        self._dissent = max(self._dissent + elapsed * (excess if consensus else -1.0), 0.0)
        if consensus and self._dissent >= tuning.DISSENT:
            self._dissent = 0.0
            if belief.has_motion and not self._differs(consensus):
                anchor_together(belief, slots[consensus.agreeing].tolist())
                return None
            # Wider than the solution, because anchoring is about to use the same evidence again.
            wide = tuning.RESTART_WIDENING * np.trace(consensus.covariance[:2, :2]) * np.eye(2)
            ids = frozenset(tracks["id"][slots[consensus.agreeing]].tolist())
            cause = (
                f"{len(ids)} static paths agreed on another velocity" if belief.has_motion else ""
            )
            return Verdict(start.from_belief(belief, consensus.velocity, wide, ids), cause)
        if not belief.has_motion:
            return self._aided_start(now_ns)

        lately = (tracks["label"] == STATIC) | (tracks["unanchored"] < tuning.PROTEST_TIME)
        protest = undecided & lately & (tracks["log_odds"] < -tuning.TARGET_ODDS)
        if weights[protest].sum() > max(support, 1) and not consensus:
            rates = belief.state[tracks["at"][protest] + LENGTH_RATE]
            return self._loosened(np.abs(rates).max(), "the static paths did not stand still")
        drift = tracks["drift"][in_view & ~tracks["free"] & (tracks["drift"] != 0.0)]
        if len(drift) and drift @ drift > tuning.DRIFT_LIMIT**2 * len(drift):
            return self._loosened(0.0, "the AoDs of the static paths did not turn as predicted")
        walk_scale = float(belief.totals[0]["walk_scale"])
        if self._age < tuning.BIAS_WALK_AGE or not (anchors & (tracks["label"] != STATIC)).any():
            self._walk_scale = max(self._walk_scale, walk_scale)
        elif walk_scale > tuning.IMU_MISFIT * self._walk_scale:
            return self._loosened(
                0.0, "the IMU and the static paths no longer showed the same motion"
            )
        for sensor in self._aiding.sensors.values():
            if (
                now_ns - (sensor.rejected_since_ns or now_ns) > to_ns(tuning.AIDING_PATIENCE)
                and support < 3
            ):
                return self._loosened(sensor.miss, f"aiding.{sensor.name} showed another velocity")
        return None

    def _better(self, slots: Ints, anchored: Bools, imu: ImuStep) -> tuple[Consensus | None, float]:
        """The consensus of these paths if it is likelier than the motion, and by how much."""
        belief, seen = self._belief, self._sightings(slots, imu)
        consensus = find_consensus(seen)
        if consensus is None or consensus.agreeing.sum() < 2:
            return None, 0.0
        excess, agreeing = consensus.evidence - tuning.START_EVIDENCE, consensus.agreeing
        # The points of one object share a velocity of their own, and so agree on a wrong one.
        directions = seen.directions[1:][agreeing]
        apart = (directions @ directions.T).min() < math.cos(tuning.OBJECT_ANGLE)
        if not belief.has_motion:
            if (1 + seen.labelled)[agreeing].sum() > 2:  # one vote checks the others
                excess = consensus.evidence - tuning.COLD_EVIDENCE
        elif not self._differs(consensus):
            least = belief.tracks["log_odds"][slots[agreeing]].min()
            if anchored.any() or least < -tuning.ANCHOR_ODDS:
                return None, 0.0
            if apart:  # each is half proven by the motion alone
                excess = max(excess, 2.0 * least - tuning.ANCHOR_ODDS)
        elif apart or seen.labelled.any():
            still = belief.tracks["evidence"][slots] > tuning.LABEL_ODDS * seen.labelled
            evidence, cost = weigh(seen, anchored | still)
            confirmed = self._supported > tuning.PROTEST_TIME and not seen.labelled.all()
            excess -= evidence + cost + tuning.TRUST if confirmed else max(evidence, 0.0)
        else:
            return None, 0.0
        return (consensus, excess) if excess > 0.0 else (None, 0.0)

    def _differs(self, consensus: Consensus) -> bool:
        spread = consensus.covariance + self._belief.covariance[VELOCITY, VELOCITY]
        return differ(consensus.velocity, self._belief.state[VELOCITY], spread)

    def _sightings(self, slots: Ints, imu: ImuStep) -> Sightings:
        """The phases give a path's whole rate, whatever the motion is."""
        belief, total = self._belief, self._belief.totals[0]
        values, jacobians, _ = self._observe(belief.state, belief.tracks, imu, belief.model)
        gradients = jacobians[slots, PATH_RATE] - jacobians[LOS, PATH_RATE]
        variance = ((gradients @ belief.covariance) * gradients).sum(
            axis=1
        ) + tuning.STILL_RATE_STD**2
        axes = belief.tracks["at"][[LOS, *slots], None] + DIRECTION + np.arange(3)
        spread = belief.covariance[
            axes[:, :, None], axes[:, None]
        ] + tuning.STILL_SHARE**2 * np.eye(3)
        information = np.diag([0.0, 0.0, usual_motion(0.0, 2)[0] ** -2])
        if belief.model.from_body and belief.model.vehicle:
            left = rotation(belief.state[ATTITUDE])[:, 1]
            information += np.outer(left, left) / (total["sideslip_scale"] * tuning.SIDEWAYS_STD**2)
        return Sightings(
            belief.state[axes], spread, values[slots, PATH_RATE] - values[LOS, PATH_RATE], variance,
            belief.tracks["label"][slots] == STATIC, information,
            tuning.DRIVING_SPEED if belief.model.vehicle else tuning.WALKING_SPEED * 2.0,
        )  # fmt: skip

    def _aided_start(self, now_ns: int) -> Verdict | None:
        """If the paths give no start, a velocity in the body's axes will do."""
        belief = self._belief
        if self._age < tuning.AIDING_PATIENCE or not belief.model.from_body:
            return None
        for sensor in self._aiding.sensors.values():
            fresh = sensor.latest and now_ns - sensor.latest[0] < to_ns(tuning.AIDING_PATIENCE)
            if (
                sensor.latest
                and fresh
                and (own := sensor.body_velocity(sensor.latest[1])) is not None
            ):
                velocity: Floats = rotation(belief.state[ATTITUDE]) @ own
                wide = tuning.COLD_SPEED_STD**2 * np.eye(2)
                return Verdict(start.from_belief(belief, velocity, wide, frozenset()), "")
        return None

    def _loosened(self, miss: float, cause: str) -> Verdict:
        """Nothing knows better, so the velocity stays, with a band that covers the miss."""
        velocity = self._belief.state[VELOCITY]
        error = 2.0 * miss + tuning.RESTART_SHARE * (math.hypot(*velocity) + 1.0)
        wide = self._belief.covariance[VELOCITY, VELOCITY] + error**2 * np.eye(3)
        return Verdict(start.from_belief(self._belief, velocity, wide, frozenset()), cause)
