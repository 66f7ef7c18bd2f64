"""Checks of `platform: fixed` on measured channel estimates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.fixed.tracker import FixedTracker
from isac_imu_fusion.radio.frontend import FrontEnd

ADDED_LEVEL, ADDED_DOPPLER, ADDED_DELAY = -20.0, 25.0, 100e-9  # dB, Hz and s
TOLERANCE = 2.0  # Hz


@dataclass(frozen=True)
class RecordingScore:
    """Shares are of the frames."""

    frames: int
    ids: int
    with_target: float
    added_found: float  # within TOLERANCE, once a target has been added


def with_target(frames: ChannelFrames, level: float, doppler: float, delay: float) -> ChannelFrames:
    """The frames plus a moving copy of themselves, `level` dB down and `delay` seconds later.

    A copy has each frame's own timing, phase and gain and the radio's response, as a path would.
    Its phase differs by a radian from each antenna to the next.
    """
    channel = np.atleast_3d(frames.channel)
    times = (frames.stamp_ns - frames.stamp_ns[0]) / NS_PER_S
    turns = doppler * times[:, None] - delay * frames.frequencies
    copy = np.exp(1j * (2.0 * np.pi * turns[:, :, None] + np.arange(channel.shape[2])))
    return replace(frames, channel=channel * (1.0 + 10 ** (level / 20) * copy))


def score_recording(frames: ChannelFrames, settings: Settings) -> RecordingScore:
    """What is found in a still transmitter's recording, as it is and with a target added."""
    paths, rows = _follow(frames, settings)
    _, added = _follow(with_target(frames, ADDED_LEVEL, ADDED_DOPPLER, ADDED_DELAY), settings)
    moving = np.unique(rows.stamp_ns[np.isfinite(rows.doppler)])
    right = np.unique(added.stamp_ns[np.abs(added.doppler - ADDED_DOPPLER) < TOLERANCE])
    count = len(frames)
    return RecordingScore(
        count, len(np.unique(paths.path_id)), len(moving) / count, len(right) / count
    )


def _follow(frames: ChannelFrames, settings: Settings) -> tuple[Frames, Estimates]:
    settings = settings.updated({"platform": "fixed"})
    front_end, tracker = FrontEnd(settings), FixedTracker(settings)
    paths = Frames.concatenate([front_end.process(frames), front_end.finish()])
    return paths, Estimates.concatenate([tracker.process(paths), tracker.finish()])
