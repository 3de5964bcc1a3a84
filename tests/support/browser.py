"""A page in headless Chromium, and what it logged and asked for."""

from contextlib import contextmanager
from dataclasses import dataclass, field

from playwright.sync_api import Page, sync_playwright

from tests.support.needs import program

DESKTOP, PHONE = {"width": 1360, "height": 900}, {"width": 390, "height": 844}
# Without these, Chromium calls home by itself.
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@dataclass
class Tab:
    page: Page
    errors: list[str] = field(default_factory=list)
    requests: list[str] = field(default_factory=list)

    def requests_outside(self, url):
        return [each for each in self.requests if not each.startswith((url, "data:", "blob:"))]


@contextmanager
def browser(viewport=DESKTOP, color_scheme="light"):
    """Yields a `Tab`. It runs an event loop, so use it in tests that are not async and call no `asyncio.run` inside."""
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program("chromium"), args=_QUIET)
        try:
            tab = Tab(chromium.new_page(viewport=viewport, color_scheme=color_scheme))
            tab.page.set_default_timeout(60_000)
            tab.page.on(
                "console", lambda line: tab.errors.append(line.text) if line.type == "error" else None
            )
            tab.page.on("pageerror", lambda error: tab.errors.append(str(error)))
            tab.page.on("request", lambda request: tab.requests.append(request.url))
            yield tab
        finally:
            chromium.close()
