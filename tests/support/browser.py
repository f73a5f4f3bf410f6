"""Real headless Chromium, which notes every console error and every request."""

import shutil
from contextlib import contextmanager

from tests.support.needs import need

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    need(program, "Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser
        browser.close()


@contextmanager
def visit(browser, address, home=None):
    """Open a page. It must log no error, and ask for nothing outside `home`, or itself."""
    errors, requests = [], []
    with browser.new_page(viewport={"width": 1400, "height": 860}) as page:
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        yield page
        assert errors == []
    assert requests
    assert [url for url in requests if not url.startswith((home or address, "data:"))] == []
