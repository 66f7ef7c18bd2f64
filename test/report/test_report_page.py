"""The page in a real browser."""

import numpy as np
import pytest

from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.report.report import Report
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

MARKUP = "</script></title><b id='injected'>\"&amp;"
SPIKE_TIME, OUTAGE = 41.234, (20.0, 25.0)

# The times at which the top rows of a chart have a colour.
COLUMNS_WITH = """
const [chart, colour] = [charts[arguments[0]], arguments[1]];
const {left, top, width} = chart.painter, height = arguments[2];
const pixels = chart.painter.pen.getImageData(left, top, width, height).data;
const found = new Set();
for (let i = 0; i < pixels.length; i += 4) {
  const near = colour.every((value, k) => Math.abs(pixels[i + k] - value) < 6);
  if (near && pixels[i + 3] > 20) found.add((i / 4) % width);
}
return [...found].map((x) => chart.painter.valuesAt(left + x, top)[0]);
"""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A minute at 1 kHz, which gets thinned, with an outage and one wild estimate."""
    scenario = Scenario(duration=60.0, frame_period=0.001)
    truth = Simulator(scenario, 10**9).step(61.0).truth
    time = (truth.stamp_ns - truth.stamp_ns[0]) / 1e9
    outage = (time >= OUTAGE[0]) & (time < OUTAGE[1])
    error = np.random.default_rng(0).normal(0.0, 2.0, len(truth))
    error[round(SPIKE_TIME * 1000)] = 9000.0

    def estimates(error):
        return Estimates.of(
            truth.stamp_ns,
            target_id=1,
            doppler=truth.doppler[:, 0] + error,
            doppler_std=2.0,
            speed=truth.speed,
            heading=truth.heading,
            status=np.where(outage, Status.COASTING, Status.ANCHORED),
            scatterers=~outage,
            nis=1.0,
        )

    report = Report(MARKUP, Settings(), {"recording": MARKUP}, baselines=[MARKUP])
    report.add_truth(truth)
    report.add_estimates(estimates(error))
    report.add_estimates(estimates(50.0), MARKUP)
    path = tmp_path_factory.mktemp("page") / "report.html"
    report.write(path, counts={MARKUP: 3}, warnings={"key": MARKUP})
    return path


@pytest.fixture
def page(browser, written):
    browser.get(written.as_uri())
    yield browser
    assert browser.get_log("browser") == []


def mouse(page):
    from selenium.webdriver import ActionChains

    return ActionChains(page, duration=0)


def time_ranges(page):
    return page.execute_script("return charts.filter(c => c.timed).map(c => c.painter.xRange)")


def test_every_chart_is_drawn_from_the_file_alone(page):
    titles = [x.get_attribute("aria-label") for x in page.find_elements("tag name", "canvas")]
    assert {"Doppler", "Doppler error", "Scene", "Coverage", "Speed", "Heading"} <= set(titles)
    inked = page.execute_script("""
        return charts.map(({canvas, painter}) => painter.pen
          .getImageData(painter.left, 0, painter.width, painter.height).data
          .filter((value, i) => i % 4 == 3 && value > 150).length)""")
    assert min(inked) > 100
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0
    coverage = page.find_elements("css selector", ".tiles b")[1].text
    assert float(coverage.rstrip("%")) == pytest.approx(95.0, abs=0.5)


def test_users_text_stays_text(page):
    assert page.find_elements("id", "injected") == []
    assert page.title == MARKUP
    for selector in ("h1", ".warning", ".counts td", ".comparison tr + tr td"):
        assert page.find_element("css selector", selector).text == MARKUP


def test_a_one_frame_spike_survives_thinning(page):
    assert "extremes of 4 frames" in page.find_element("css selector", "header p").text
    marked = page.execute_script(COLUMNS_WITH, 1, [0xC6, 0x28, 0x28], 3)
    assert marked
    np.testing.assert_allclose(marked, SPIKE_TIME, atol=0.2)
    page.find_element("id", "full-range").click()
    assert page.execute_script("return charts[1].painter.yRange[1]") > 9000.0


def test_the_outage_is_shaded(page):
    shaded = page.execute_script(COLUMNS_WITH, 0, [0xE6, 0xE9, 0xEE], 2)
    np.testing.assert_allclose((min(shaded), max(shaded)), OUTAGE, atol=0.2)


def test_dragging_zooms_and_pans_all_time_charts_and_a_double_click_resets_them(page):
    from selenium.webdriver import Keys

    whole = time_ranges(page)
    canvas = page.find_element("tag name", "canvas")
    mouse(page).click_and_hold(canvas).move_by_offset(100, 0).release().perform()
    (start, end), *others = time_ranges(page)
    assert 25.0 < start < end < 40.0
    assert all(other == [start, end] for other in others)
    pan = mouse(page).key_down(Keys.SHIFT).click_and_hold(canvas).move_by_offset(200, 0)
    pan.release().key_up(Keys.SHIFT).perform()
    ((earlier_start, earlier_end),) = set(map(tuple, time_ranges(page)))
    assert earlier_start < start
    assert earlier_end - earlier_start == pytest.approx(end - start)
    mouse(page).double_click(canvas).perform()
    assert time_ranges(page) == whole


def test_a_baseline_is_shown_on_request_and_read_out(page):
    canvas = page.find_element("tag name", "canvas")
    mouse(page).move_to_element(canvas).perform()
    assert "truth, target 1" in page.find_element("id", "tooltip").text
    assert MARKUP not in page.find_element("id", "tooltip").text
    page.find_element("css selector", '.legend [aria-pressed="false"]').click()
    mouse(page).move_to_element(canvas).perform()
    assert MARKUP in page.find_element("id", "tooltip").text
