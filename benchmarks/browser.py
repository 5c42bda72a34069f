"""The browser in which the report is tested and timed."""

import os
import shutil

from selenium import webdriver

QUIET = ("disable-background-networking", "disable-component-update", "disable-sync")


def is_installed():
    return bool(shutil.which("chromium") and shutil.which("chromedriver"))


def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("headless", "no-first-run", "disable-dev-shm-usage", *QUIET):
        options.add_argument(f"--{flag}")
    # Chromium's sandbox does not start for root.
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def wait_until_drawn(driver):
    driver.execute_async_script("drawing.then(arguments[0])")
