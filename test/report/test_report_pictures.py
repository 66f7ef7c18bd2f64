"""The pictures of a channel, from frames, paths and estimates that are written out by formula."""

import numpy as np
import pytest

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.radio.pictures import PictureMaker
from isac_imu_fusion.report import Report, pictures
from isac_imu_fusion.report.pictures import Pictures

FREQUENCIES = (np.arange(64) - 31.5) * 1.25e6
DELAYS, SIZES = np.array([0.0, 60e-9, 70e-9, 70e-9]), np.array([1.0, 0.5, 0.1, 0.03])
BODY, LIMB = 30.0, 55.0  # Hz; the limb is not tracked
OWN_MOTION = np.array([20.0, -70.0, 110.0, 110.0])  # Hz, that a moving TX adds to each path


def made(platform, *, batch=10_000, pause=0.0, keep=True, antennas=1):
    """3 s at 400 Hz with jitter and lost packets, each frame with its own timing and gain."""
    rng = np.random.default_rng(0)
    t = (np.arange(1200) + rng.uniform(-0.2, 0.2, 1200))[rng.random(1200) > 0.05] / 400
    t = t + pause * (t > 1.5)
    doppler = np.array([0.0, 0.0, BODY, LIMB]) + OWN_MOTION * (platform != "fixed")
    phase = 2 * np.pi * (t[:, None] * doppler + rng.random((len(t), 1)))
    late = DELAYS + rng.uniform(0.0, 2e-7, (len(t), 1, 1))
    waves = SIZES * np.exp(1j * phase[:, None] - 2j * np.pi * FREQUENCIES[:, None] * late)
    channel = waves.sum(axis=2) + rng.normal(0.0, 0.01, (len(t), 64, 2)) @ [1, 1j]
    channel = channel[:, :, None] * rng.choice([1.0, 2.0], (len(t), 1, antennas))
    channel[:, 32] = 50.0
    channel[100], channel[200] = 0.0, np.nan
    stamps = np.rint((t + 1.7e9) * 1e9).astype(np.int64)
    frames = ChannelFrames.of(stamps, FREQUENCIES, channel)
    each = {"path_id": [0, 1, 2], "kind": [PathKind.LOS, 0, 0], "aod": [np.nan] * 3}
    each.update(amplitude=SIZES[:3], delay=DELAYS[:3])
    columns = {name: np.tile(values, len(t)) for name, values in each.items()}
    paths = Frames.of(stamps, [3] * len(t), phase=phase[:, :3].ravel(), **columns)
    estimates = Estimates.of(stamps, target_id=2, doppler=BODY, doppler_std=1.0)

    settings = Settings().updated({"platform": platform, "radio.carrier_frequency": 5.24e9})
    cuts = [slice(start, start + batch) for start in range(0, len(t), batch)]
    maker = PictureMaker(settings, (frames[c] for c in cuts), (paths[c] for c in cuts))
    result = Pictures(maker, keep_columns=keep)
    report = Report("", settings, pictures=result)
    for cut in cuts:
        report.add_estimates(estimates[cut])
    return result, report


@pytest.mark.parametrize(("platform", "antennas"), [("fixed", 1), ("fixed", 3), ("vehicle", 3)])
def test_the_spectrogram_is_that_of_a_fixed_tx(platform, antennas, tmp_path):
    made(platform, antennas=antennas)[0].save(tmp_path / "saved.npz")
    saved = np.load(tmp_path / "saved.npz")
    assert saved["window"] == 0.25
    np.testing.assert_allclose(saved["t"] - 1.7e9, 0.125 + 0.05 * np.arange(55), atol=0.004)
    doppler, power = saved["doppler"], np.nan_to_num(saved["power"]).mean(axis=0)
    assert doppler[power.argmax()] == pytest.approx(BODY, abs=1.5)
    level = 10 * np.log10(np.interp([BODY, LIMB, -BODY, 0.0, -150.0], doppler, power))
    np.testing.assert_allclose(level[:2], [-20.0, -30.5], atol=2.5)
    assert (level[2:] < -35.0).all()


@pytest.mark.parametrize(("platform", "received"), [("fixed", BODY), ("vehicle", BODY + 90.0)])
def test_the_tracked_paths_lie_on_their_peaks(platform, received):
    _, picture = made(platform)[0].snapshots[3]
    assert picture.paths.received[2] == pytest.approx(received, abs=0.1)
    assert np.isfinite(picture.paths.estimated).tolist() == [False, False, True]
    for delay, doppler, size in zip(DELAYS, picture.paths.received, SIZES[:3], strict=False):
        cell = np.abs(picture.delay - delay).argmin(), np.abs(picture.doppler - doppler).argmin()
        assert picture.power[cell] == pytest.approx(size**2, rel=0.3)


def test_batching_changes_nothing():
    whole, cut = (made("vehicle", batch=batch)[0].spectrogram() for batch in (10_000, 7))
    np.testing.assert_array_equal(cut.power, whole.power)


def test_a_long_pause_is_skipped_and_the_picture_stays_bounded():
    result, _ = made("fixed", pause=1e6, keep=False)
    spectrogram = result.spectrogram()
    assert len(spectrogram.power) <= pictures._COLUMNS
    assert spectrogram.step * len(spectrogram.power) == pytest.approx(1e6, rel=0.01)
    assert np.isfinite(spectrogram.power).any(axis=1).sum() == 2
    assert len(result.snapshots) <= 24


def test_the_page_draws_both_pictures(browser, tmp_path):
    made("fixed")[1].write(tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    titles = browser.execute_script("return charts.map(chart => chart.title)")
    assert titles == ["Micro-Doppler", "Delay and Doppler", "Doppler"]
    colours = """
        const {painter} = charts[arguments[0]];
        return arguments[1].map(([x, y]) =>
          [...painter.pen.getImageData(painter.x(x), painter.y(y), 1, 1).data]);"""
    line, ridge, floor = browser.execute_script(colours, 0, [[1.5, BODY], [1.5, 32], [1.5, -60]])
    assert line[0] > 100 + line[2]  # red
    assert ridge[2] > ridge[0] < 80 < 180 < floor[0]
    target, empty = browser.execute_script(colours, 1, [[70, BODY], [70, -60]])
    assert target[0] + 60 < empty[0]
    from selenium.webdriver import Keys

    browser.find_element("css selector", "input[type=range]").send_keys(Keys.HOME)
    assert browser.find_element("tag name", "output").text == "0.12 s"
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
