"""The spectrogram and the delay-Doppler picture as charts."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.radio.pictures import DelayDoppler
from isac_imu_fusion.report.layers import INK, TRUTH, Chart, Layer, Layers
from isac_imu_fusion.report.logs import EstimatorLog, TruthLog
from isac_imu_fusion.report.pictures import Pictures

_ON_PICTURE = "#e4002b"  # stands out from every colour of the pictures
_FEWEST_CELLS = 12.0  # of one over the window, on each side of 0 Hz
_ACTIVE = 8.0  # times a column's median power
_LEAST_RANGE, _MOST_RANGE = 20.0, 60.0  # dB


def spectrogram_chart(
    layers: Layers, pictures: Pictures, origin_ns: int, main: EstimatorLog, truth: TruthLog
) -> list[Chart]:
    """The spectrogram over the Dopplers at which something moves, with the estimates on it."""
    if (spectrogram := pictures.spectrogram()) is None or pictures.scale is None:
        return []
    start_ns, step, doppler, power = spectrogram
    lines, reach = [], [_FEWEST_CELLS / pictures.scale.duration, _active_reach(doppler, power)]
    for log, label, colour in ((truth, "truth", TRUTH), (main, "estimate", _ON_PICTURE)):
        for number, target in log.targets.items():
            if trace := target.traces().get("doppler"):
                line = layers.line(trace, label, colour, mean=True)
                lines.append({**line, "of": f"target {number}", "dashed": log is truth})
                reach.append(float(np.nanquantile(np.abs(trace.mean), 0.98)))
    shown = np.abs(doppler) <= 1.4 * max(reach)
    start = (start_ns - origin_ns) / NS_PER_S
    times = (start, start + step * len(power))
    image = layers.image(power[:, shown], times, _edges(doppler[shown]), _range(power, shown))
    chart = {"title": "Micro-Doppler", "unit": "Hz", "axes": "time", "height": 320}
    return [{**chart, "layers": [image, *lines]}]


def delay_doppler_chart(layers: Layers, pictures: Pictures, origin_ns: int) -> list[Chart]:
    """One chart with a slide for each snapshot. It opens on the one with the most targets."""
    if not pictures.snapshots or pictures.scale is None:
        return []
    snapshots = [picture for _, picture in pictures.snapshots]
    reach = max(
        _FEWEST_CELLS / pictures.scale.duration,
        *(np.abs(picture.paths.received).max(initial=0.0) for picture in snapshots),
        _active_reach(snapshots[0].doppler, np.array([p.power.mean(axis=0) for p in snapshots])),
    )
    drawn = []
    for slide, picture in enumerate(snapshots):
        shown = np.abs(picture.doppler) <= 1.4 * reach
        edges = _edges(1e9 * picture.delay), _edges(picture.doppler[shown])
        decibels = (_range(np.concatenate([p.power for p in snapshots]), shown)[0], 0.0)
        image = layers.image(picture.power[:, shown], *edges, decibels)
        drawn += [{**layer, "slide": slide} for layer in (image, *_markers(layers, picture))]
    targets = np.array([np.isfinite(picture.paths.estimated).sum() for picture in snapshots])
    best = np.flatnonzero(targets == targets.max())
    return [
        {
            "title": "Delay and Doppler",
            "unit": "Hz as received, over ns after the LoS",
            "axes": "delay",
            "height": 320,
            "layers": drawn,
            "slides": [f"{(ns - origin_ns) / NS_PER_S:.2f} s" for ns, _ in pictures.snapshots],
            "slide": int(best[len(best) // 2]),
        }
    ]


def _markers(layers: Layers, picture: DelayDoppler) -> list[Layer]:
    paths, is_target = picture.paths, np.isfinite(picture.paths.estimated)
    groups = (("target", _ON_PICTURE, is_target), ("other tracked path", INK, ~is_target))
    names = np.where(paths.is_los, "LoS", paths.path_id.astype(str))
    return [
        {
            **layers.curve(1e9 * paths.delay[rows], paths.received[rows], label, colour, "rings"),
            "names": names[rows].tolist(),
        }
        for label, colour, rows in groups
        if rows.any()
    ]


def _active_reach(doppler: Floats, power: Floats) -> float:
    """The Doppler within which lies all but a little of what stands out of `power[:, doppler]`."""
    power = power[np.isfinite(power).any(axis=1)]
    floor = np.maximum(_ACTIVE * np.nanmedian(power, axis=1), 0.003 * np.nanmax(power, axis=1))
    active = np.abs(doppler)[np.nonzero(power > floor[:, None])[1]]
    return float(np.quantile(active, 0.97)) if len(active) else 0.0


def _range(power: Floats, shown: Bools) -> tuple[float, float]:
    """In dB, from the noise floor to the strongest values shown."""
    values = np.nanmedian(power), np.nanquantile(np.nan_to_num(power[:, shown]), 0.999)
    floor, top = np.rint(10.0 * np.log10(np.maximum(values, 1e-30)))
    low = max(floor, top - _MOST_RANGE)
    return low, max(top, low + _LEAST_RANGE)


def _edges(centres: Floats) -> tuple[float, float]:
    half = 0.5 * (centres[1] - centres[0])
    return centres[0] - half, centres[-1] + half
