"""Small records, and their comparison."""

from dataclasses import fields

import numpy as np

from isac_imu_fusion.core.records import Frames, ImuSamples

UNIX_NS = 1_766_000_000_123_456_789


def some_frames(count=50, start_ns=UNIX_NS, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.integers(2, 5, count)
    ids = np.concatenate([np.arange(n) for n in counts])
    return Frames.of(
        start_ns + 125_001 * np.arange(count),
        counts,
        path_id=ids,
        kind=np.array([1, 2, 3, 0])[ids],
        phase=rng.uniform(-np.pi, np.pi, len(ids)),
        aod=np.where(ids == 3, np.nan, rng.normal(size=len(ids))),
        amplitude=10.0 ** rng.uniform(-9, 1, len(ids)),
    )


def some_imu(count=50, start_ns=UNIX_NS):
    rng = np.random.default_rng(1)
    stamps = start_ns + 1_000_000 * np.arange(count)
    return ImuSamples.of(stamps, rng.normal(size=(count, 3)), rng.normal(size=(count, 3)))


def joined(batches):
    batches = list(batches)
    return type(batches[0]).concatenate(batches)


def assert_same(actual, expected, atol=0.0):
    for field in fields(expected):
        got, wanted = getattr(actual, field.name), getattr(expected, field.name)
        if not isinstance(wanted, np.ndarray):
            assert (got is None) == (wanted is None), field.name
            if wanted is not None:
                assert_same(got, wanted, atol)
            continue
        assert got.shape == wanted.shape, field.name
        if atol and wanted.dtype.kind == "f":
            np.testing.assert_allclose(got, wanted, rtol=0, atol=atol, err_msg=field.name)
        else:
            np.testing.assert_array_equal(got, wanted, err_msg=field.name)
