"""Checks of the radio's first frames, with findings as in `checks`."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.estimators import needs_los, stands_still
from isac_imu_fusion.estimation.intake.checks import MIN_SAMPLES, Findings
from isac_imu_fusion.estimation.intake.path_ids import usable_ids
from isac_imu_fusion.estimation.intake.screening import DEGREE, MAX_DELAY, with_evident_los

NO_AOD = (
    "no path has an AoD, without which a moving TX's own motion cannot be removed: supply AoDs, "
    "beam reports or soundings, or set platform to fixed if the TX stands still"
)
SHARED_STAMPS = (
    "the radio's frames share a stamp, since t has too few digits: write it to the microsecond, "
    "so that each frame has its own"
)
_MOST_SHARED = 0.1  # of the frames
_SLOWEST_TX = 0.5  # m/s, which any moving platform reaches
_MOST_ALIASES = 10.0
_FULL_TURN = 2.0 * math.pi + 0.7  # with room for noise
_LONG_LAG = 64  # sightings
_MOST_AOD_VARIANCE = 1.0  # rad^2; angles that wander further are garbage, unwrapped
_LEAST_AOD_ERROR = 0.005  # rad; a manoeuvre may bend the true AoD by less


def check_radio(frames: Frames, settings: Settings) -> Findings:
    """Angles in the wrong unit, and paths that the method needs but does not get."""
    findings: Findings = {}
    if len(frames) < MIN_SAMPLES:
        return findings
    if _share_stamps(frames):
        return {"radio_stamps": SHARED_STAMPS}
    frames = with_evident_los(frames, settings.radio)
    radio, los = settings.radio, frames.kind == PathKind.LOS.value
    for name, label, values in (
        ("aod", "AoDs", frames.aod[~los]),
        ("phase", "phases", frames.phase),
    ):
        sizes = np.abs(values[np.isfinite(values)])
        if len(sizes) < MIN_SAMPLES:
            continue
        large = float(np.percentile(sizes, 90))
        if getattr(radio, f"{name}_unit") == "deg":
            if large < _FULL_TURN:
                findings[f"{name}_unit"] = (
                    f"the {label} stay below {_FULL_TURN:.0f}, as radians do: "
                    f"set radio.{name}_unit to rad"
                )
        elif _FULL_TURN < large <= 400.0 and (name == "aod" or not _unwrapped(frames)):
            findings[f"{name}_unit"] = (
                f"the {label} reach {large:.0f}, as degrees do: set radio.{name}_unit to deg"
            )
    if len(los) and not los.any() and needs_los(settings):
        findings["no_los"] = "no path is of kind los, and every phase is measured against that one"
    elif (~los).any() and np.isnan(frames.aod[~los]).all() and not stands_still(settings):
        findings["no_aod"] = NO_AOD
    if len(los) and np.mean(~usable_ids(frames)) > 0.01:
        findings["path_id"] = (
            "paths are left out for their path_id: it must be a whole number from -2e9 to 9e18, "
            "and for a target not -1"
        )
    if len(los) and np.mean(frames.amplitude <= 0.0) > 0.5:
        findings["amplitude_unit"] = "most amplitudes are not positive: give them linear, not in dB"
    los_aod = frames.aod[los & np.isfinite(frames.aod)] * (DEGREE if radio.aod_unit == "deg" else 1)
    off_axis = len(los_aod) >= MIN_SAMPLES and abs(np.angle(np.exp(1j * los_aod).sum()))
    if radio.aod_reference == "los" and off_axis > 0.1 + 2.0 * radio.aod_std:
        findings["aod_reference"] = (
            "the LoS's own AoD is not zero: if AoDs count from the array's x axis, "
            "set radio.aod_reference to array"
        )
    findings.update(_check_reports(frames, settings))
    if not findings and not stands_still(settings):
        findings.update(_check_frame_rate(frames, settings))
    if "aod_unit" not in findings and (lasting := _aod_correlation_time(frames, settings)):
        findings["aod_correlation"] = (
            "the AoDs' error lasts from frame to frame, so the stated uncertainty is too small: "
            f"set radio.aod_correlation_time, to about {lasting:.1g} if radio.aod_std is right"
        )
    return findings


def _share_stamps(frames: Frames) -> bool:
    """Whether many frames are several in one: their first path comes again, with another phase."""
    frame = frames.frame_index
    first = frames.offsets[frame]
    again = (frames.path_id == frames.path_id[first]) & (frames.kind == frames.kind[first])
    again &= np.isfinite(frames.phase) & (frames.phase != frames.phase[first])
    distinct = len(np.unique(frames.path_id)) > 1
    return distinct and len(np.unique(frame[again])) > _MOST_SHARED * len(frames)


def _check_reports(frames: Frames, settings: Settings) -> Findings:
    """Elevations and delays that are in another unit, or count from another zero."""
    findings: Findings = {}
    unit = settings.radio.aod_unit
    elevations = frames.elevation[np.abs(frames.elevation) < 1e6] * (DEGREE if unit == "deg" else 1)
    if len(elevations) >= MIN_SAMPLES:
        low, high = np.percentile(elevations, [10, 90])
        if max(-low, high) > math.pi:
            findings["elevation_unit"] = (
                f"the elevations reach {max(-low, high):.3g} rad: give them in the AoDs' unit, "
                f"which radio.aod_unit says is {unit}"
            )
        elif low > 0.6 and high > math.pi / 2.0 and np.median(elevations) > 1.3:
            findings["elevation_zero"] = (
                "the elevations lie around 90 deg, as zenith angles do: give 90 deg less the "
                "zenith angle, which is the angle above the array's xy plane"
            )
    delays = np.abs(frames.delay[(np.abs(frames.delay) < 1e12) & (frames.delay != 0.0)])
    if len(delays) >= MIN_SAMPLES and (usual := float(np.median(delays))) > MAX_DELAY:
        findings["delay_unit"] = (
            f"the delays are about {usual:.3g} and are not used: give them in seconds after the LoS"
        )
    return findings


def _check_frame_rate(frames: Frames, settings: Settings) -> Findings:
    """A static path's Doppler reaches 2 v / wavelength, and aliases beyond half the frame rate."""
    steps = np.diff(frames.stamp_ns.astype(np.float64))
    if settings.estimator != "geometric" or np.median(steps) <= 0.0:
        return {}
    rate, wavelength = NS_PER_S / float(np.median(steps)), settings.radio.wavelength
    unaliased, speed = rate * wavelength / 4.0, settings.initial.speed
    # From a known start the filter follows paths that alias a few times over.
    if speed <= unaliased or unaliased >= max(_SLOWEST_TX, np.nan_to_num(speed) / _MOST_ALIASES):
        return {}
    speed = 1.0 if math.isnan(speed) else speed
    return {
        "frame_rate": f"a frame rate of {rate:.3g} Hz is too low to follow phase once the TX "
        f"moves faster than {unaliased:.2g} m/s: {speed:.2g} m/s needs "
        f"{4 * speed / wavelength:.0f} Hz. Raise the rate, check radio.carrier_frequency, or set "
        "platform to fixed if the TX stands still"
    }


def _aod_correlation_time(frames: Frames, settings: Settings) -> float:
    """A rough value if the settings take the error for white and it plainly is not; else 0."""
    radio = settings.radio
    known = (frames.kind != PathKind.LOS.value) & (np.abs(frames.aod) < 1e3)
    if radio.aod_correlation_time or settings.estimator == "reference" or not known.any():
        return 0.0
    ids, sightings = np.unique(frames.path_id[known], return_counts=True)
    rows = known & (frames.path_id == ids[np.argmax(sightings)])
    if np.count_nonzero(rows) < 6 * _LONG_LAG:
        return 0.0
    aod = np.unwrap(frames.aod[rows] * (DEGREE if radio.aod_unit == "deg" else 1.0))
    time = frames.stamp_ns[frames.frame_index[rows]].astype(np.float64) / NS_PER_S

    def variance(lag: int) -> float:
        """That of white noise with such second differences, which steady turning leaves alone."""
        bends = aod[2 * lag :] - 2.0 * aod[lag:-lag] + aod[: -2 * lag]
        spans = np.abs(time[2 * lag :] - time[: -2 * lag])
        return float(np.mean(bends[spans <= 1.5 * np.median(spans)] ** 2)) / 6.0

    quick, slow = variance(1), variance(_LONG_LAG)
    if slow > _MOST_AOD_VARIANCE or slow < max(
        4.0 * quick, (0.15 * radio.aod_std) ** 2, _LEAST_AOD_ERROR**2
    ):
        return 0.0
    # A Gauss-Markov error of variance s gives quick = 2/3 s T / tau.
    period = max(float(np.median(np.diff(time))), 0.0)
    return min(2.0 / 3.0 * max(slow, radio.aod_std**2) * period / max(quick, 1e-12), 1.0)


def _unwrapped(frames: Frames) -> bool:
    """Whether large phases are radians: then a path's steps against the LoS agree modulo 2 pi."""
    los = frames.kind == PathKind.LOS.value
    if los.all():
        return False
    frame = frames.frame_index
    reference = np.full(len(frames), np.nan)
    reference[frame[los]] = frames.phase[los]
    ids, sightings = np.unique(frames.path_id[~los], return_counts=True)
    relative = (frames.phase - reference[frame])[frames.path_id == ids[np.argmax(sightings)]]
    steps = np.diff(relative[np.isfinite(relative)])
    if len(steps) < MIN_SAMPLES:
        return False
    return bool(abs(np.exp(1j * steps).mean()) > 0.9)
