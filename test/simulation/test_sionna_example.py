"""The part of the Sionna example that needs no tracer: linking snapshots into rays."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "sionna" / "linking.py"
TIMES = np.arange(12) / 20


def test_rays_keep_their_ids_through_a_crossing_a_miss_and_a_duplicate():
    linking = SimpleNamespace(**runpy.run_path(str(EXAMPLE)))

    def seen(time, start, rate, gain=1.0, bounces=(1,)):
        length, ahead = start + rate * time + time**2, np.array([1.0, 0.0, 0.0])
        return linking.Sighting(time, bounces, False, gain, length, rate + 2 * time, ahead, 0.0)

    snapshots = []
    for number, time in enumerate(TIMES):
        paths = [seen(time, 50.0, 2.0)] * 2 + [seen(time, 70.0, 0.0, gain=1e-3)]
        paths += [seen(time, 51.0, -2.0)] * (2 <= number <= 9 and number != 6)
        paths += [seen(time, 90.0, 0.0)] * (number < 2)
        snapshots.append([seen(time, 40.0, 0.0, bounces=()), *paths[:: (-1) ** number]])
    rows = linking.table_rows(linking.link(snapshots), TIMES, floor=0.01)

    time, ray, length, gain = rows[:, :4].T
    assert np.bincount(ray.astype(int)).tolist() == [12, 12, 9]
    expected = np.choose(ray.astype(int), (40.0, 50.0 + 2 * time, 51.0 - 2 * time)) + time**2
    assert_allclose(length, expected)
    assert gain[ray == 2].tolist() == [0, 1, 1, 1, 1, 1, 1, 1, 0]
