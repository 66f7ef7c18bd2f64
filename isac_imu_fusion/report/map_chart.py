"""The estimated map as a chart, with the truth laid over it where there is one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from isac_imu_fusion.core.arrays import Complexes
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.report.estimated_map import EstimatedMap, Moment, Place
from isac_imu_fusion.report.layers import ESTIMATE, INK, STATIC, TARGET, TRUTH, Chart, Layer, Layers
from isac_imu_fusion.report.logs import MAX_TARGETS, TruthLog

_ELLIPSE = 2.448 * np.exp(2j * np.pi * np.arange(41) / 40)  # holds 95% of a Gaussian in a plane
_ELLIPSES_A_TRACK = 5
_SETTLED = 0.15  # of the distance; a place with a wider deviation is still mostly its prior
_BOUNDED = 0.4  # likewise; a wider ellipse reaches back past the TX, and would cover the map


def map_chart(
    layers: Layers, estimated: EstimatedMap, truth: TruthLog, origin_ns: int
) -> list[Chart]:
    """Tracks with 95% ellipses along them, and each static reflector as it was last seen."""
    if not (moments := estimated.moments):
        return []
    drawn = _true_layers(layers, truth, moments[-1], origin_ns)
    if reflectors := list(estimated.reflectors.values()):
        last = moments[-1].tx
        settled = np.array([_is_settled(place, last) for place in reflectors])
        spots = _points(reflectors)
        if bounded := [(place, last) for place in reflectors if _is_settled(place, last, _BOUNDED)]:
            drawn.append(_ellipses(layers, bounded, "reflectors", STATIC))
        if not settled.all():
            rings = _plane(layers, spots[~settled], "reflectors", STATIC, "rings")
            drawn.append({**rings, "loose": True})
        drawn.append(_plane(layers, spots[settled], "reflectors", STATIC, "points"))
    rx = Place(np.zeros(2), np.zeros((2, 2)))
    moments = [moment for moment in moments if _is_settled(moment.tx, rx)] or moments[-1:]
    drawn += _track(layers, [(moment.tx, rx) for moment in moments], "TX", "TX", ESTIMATE)
    for number in list(dict.fromkeys(name for m in moments for name in m.targets))[:MAX_TARGETS]:
        seen = [(m.targets[number], m.tx) for m in moments if number in m.targets]
        drawn += _track(layers, seen, "targets", f"target {number}", TARGET)
    drawn.append(_plane(layers, np.zeros(1, np.complex128), "RX", INK, "track"))
    chart = {"title": "Estimated map", "unit": "m from the RX, with 95% ellipses", "axes": "map"}
    return [{**chart, "directions": ["along x", "along y"], "height": 420, "layers": drawn}]


def _track(
    layers: Layers, seen: Sequence[tuple[Place, Place]], label: str, name: str, colour: str
) -> list[Layer]:
    """From places, each with where it was seen from. It is named at its end."""
    backwards = [pair for pair in reversed(seen) if _is_settled(*pair)] or [seen[-1]]
    marked = backwards[:: -(-len(backwards) // _ELLIPSES_A_TRACK)]
    track = _plane(layers, _points([place for place, _ in backwards]), label, colour, "track")
    return [_ellipses(layers, marked, label, colour), {**track, "name": name}]


def _is_settled(place: Place, origin: Place, share: float = _SETTLED) -> bool:
    return bool(np.trace(place.covariance) <= share**2 * ((place.xy - origin.xy) ** 2).sum())


def _ellipses(
    layers: Layers, seen: Sequence[tuple[Place, Place]], label: str, colour: str
) -> Layer:
    """A place's covariance is relative to where it was seen from, so that one's is added."""
    places = [place for place, _ in seen]
    variances, axes = np.linalg.eigh([place.covariance + by.covariance for place, by in seen])
    half_axes = (axes[:, 0] + 1j * axes[:, 1]) * np.sqrt(variances.clip(0.0))
    outlines = _points(places)[:, None] + half_axes @ np.array([_ELLIPSE.real, _ELLIPSE.imag])
    apart = np.column_stack((outlines, np.full(len(places), np.nan + 1j * np.nan)))
    return {**_plane(layers, apart.ravel(), label, colour, "regions"), "loose": True}


def _true_layers(layers: Layers, truth: TruthLog, last: Moment, origin_ns: int) -> list[Layer]:
    """Turned about the RX to match the last TX: nothing measures the map's own orientation."""
    tracks = {}
    for name, envelope in truth.tracks.items():
        if {"x", "y"} <= (traces := envelope.traces()).keys():
            tracks[name] = traces["x"].time, traces["x"].mean + 1j * traces["y"].mean
    if not {"TX", "RX"} <= tracks.keys():
        return []
    rx = tracks.pop("RX")[1][-1]
    tx = np.interp((last.stamp_ns - origin_ns) / NS_PER_S, *tracks["TX"])
    turn = np.exp(1j * (np.angle(_points([last.tx])[0]) - np.angle(tx - rx)))
    drawn = [
        {**_plane(layers, (places - rx) * turn, "truth", TRUTH, "curve"), "dashed": True}
        for _, places in tracks.values()
    ]
    if truth.sources:
        sources = np.array([complex(*xy) for xy in truth.sources.values()])
        drawn.append(
            {**_plane(layers, (sources - rx) * turn, "truth", TRUTH, "rings"), "loose": True}
        )
    return drawn


def _points(places: Sequence[Place]) -> Complexes:
    return np.array([complex(*place.xy) for place in places], np.complex128)


def _plane(layers: Layers, points: Complexes, label: str, colour: str, kind: str) -> Layer:
    return layers.curve(points.real, points.imag, label, colour, kind)
