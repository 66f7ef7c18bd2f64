import os
import shutil

import pytest


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium that can resolve no host name."""
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (
        "headless",
        "disable-background-networking",
        "disable-component-update",
        "disable-dev-shm-usage",
        "disable-gpu",
        "disable-quic",
        "disable-sync",
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
        "no-first-run",
        "window-size=1280,1000",
    ):
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # it refuses to start as root otherwise
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session
