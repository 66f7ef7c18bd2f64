import numpy as np
import pytest

from isac_imu_fusion.api import FusionError, PathKind, extract, fuse


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """A still Wi-Fi link with its own clock in every packet, and a reflector at 20 Hz."""
    rng, t = np.random.default_rng(0), np.arange(600)[:, None] / 400
    frequencies = np.arange(-28, 29) * 312.5e3
    mover = 0.2 * np.exp(2j * np.pi * (20 * t - frequencies * 90e-9))
    clock = np.exp(2j * np.pi * (rng.random(t.shape) - frequencies * 5e-8 * rng.random(t.shape)))
    noise = rng.normal(0, 0.01, (*mover.shape, 2)) @ [1, 1j]
    file = tmp_path_factory.mktemp("bench") / "channel.npz"
    channel = (1 + mover) * clock + noise
    np.savez(file, t=t[:, 0], frequencies=frequencies, channel=channel, carrier_frequency=5.2e9)
    return file


def test_a_channel_file_gives_paths_and_a_doppler(bench):
    frames = extract(bench, {"platform": "fixed"})
    assert {PathKind.LOS, PathKind.TARGET} == set(frames.kind)
    estimates = fuse(bench, settings={"platform": "fixed"})
    assert np.nanmedian(estimates.doppler) == pytest.approx(20.0, abs=0.5)


def test_a_missing_channel_file_is_named(tmp_path):
    with pytest.raises((FusionError, OSError), match="nowhere.npz"):
        extract(tmp_path / "nowhere.npz")
