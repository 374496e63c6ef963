"""A real browser that can reach nothing but loopback."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright


@contextmanager
def browser_page():
    """Yield a page of Chromium, or skip the test if there is none."""
    chromium = os.environ.get("TSRFLOW_TEST_BROWSER") or shutil.which("chromium")
    if not chromium:
        pytest.skip("no chromium on PATH, and TSRFLOW_TEST_BROWSER is not set")
    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=chromium, args=[only_loopback])
        yield browser.new_page(viewport={"width": 1400, "height": 900})
