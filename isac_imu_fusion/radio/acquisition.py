"""The first tracks. They come from a single frame, since frames cannot be aligned without any."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.frontend_settings import FrontendSettings
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.radio.band import Band, Block
from isac_imu_fusion.radio.block_fit import BlockFit, BlockFitter
from isac_imu_fusion.radio.timing import find_peaks
from isac_imu_fusion.radio.tracks import Tracks

_QUANTILES = (0.75, 0.4, 0.1, 0.95)  # of the frames' peaks: close paths blur at only some phases
_TIMING_REACH = 0.8  # bins: the first peak may lie midway between two paths
_CLEAN_MISFIT = 30.0  # times the noise


def acquire(band: Band, settings: FrontendSettings, block: Block) -> Tracks | None:
    """The paths of a frame that they explain well, strongest first; None if there is only noise."""
    _, level = find_peaks(band, block.samples)
    background = np.sqrt(block.power / band.count)
    clear = np.flatnonzero(level > min(4.0, 0.4 * band.count**0.5) * background)
    if not len(clear):
        return None
    ranked = clear[np.argsort(level[clear], kind="stable")]
    fits = []
    for frame in dict.fromkeys(ranked[int(share * len(ranked))] for share in _QUANTILES):
        first = Tracks.first(float(level[frame]), band.bandwidth / SPEED_OF_LIGHT)
        alone = block.pick(np.array([frame]))._replace(times=np.zeros(1))
        fit = BlockFitter(band, settings, _TIMING_REACH).fit(alone, first)
        if fit.amplitudes.visible.any():
            fits.append(fit)
            if _misfit(fit) < _CLEAN_MISFIT:
                break
    return _tracks_of(min(fits, key=_misfit)) if fits else None


def _misfit(fit: BlockFit) -> float:
    """The most power that a shift of a path or one more path would explain, over the noise."""
    left = max(fit.amplitudes.misfit().max(), fit.residual.peak_power())
    return float(left / fit.plain_floor[0])


def _tracks_of(fit: BlockFit) -> Tracks:
    found = np.flatnonzero(fit.amplitudes.visible[0])
    levels = np.abs(fit.amplitudes.value[0])
    found = found[np.argsort(-levels[found], kind="stable")]
    tracks = Tracks.first(float(levels[found[0]]), fit.tracks.bins_per_metre)
    for path in found[1:]:
        tracks = tracks.with_path(fit.tracks.delay[path] - fit.tracks.delay[found[0]])
    tracks.facts["level"], tracks.facts["duty"] = levels[found], 0.5
    return tracks
