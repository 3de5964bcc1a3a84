"""Makes docs/page.png from the demo: `python docs/screenshot.py`. Needs the dev extra, and Chromium on PATH."""

import re
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.support.browser import browser
from tests.support.running import running
from tests.support.servers import wait_until

PICTURE = Path(__file__).with_name("page.png")
MAX_BYTES = 250_000


def main() -> None:
    with tempfile.TemporaryDirectory() as name, running("demo", "--http", "127.0.0.1:0", cwd=Path(name)):
        log = Path(name, "stderr")
        wait_until(lambda: "turbine: receiving" in log.read_text(), 120)
        with browser({"width": 1360, "height": 900}, "dark") as tab:
            tab.page.goto(re.findall(r"Live page: (\S+)", log.read_text())[0])
            # The demo's first gust trips its rule.
            tab.page.wait_for_selector("#firing li")
            tab.page.wait_for_timeout(1500)
            bottom = tab.page.evaluate("document.getElementById('profiles').offsetTop")
            clip = {"x": 0, "y": 0, "width": 1360, "height": bottom}
            picture = tab.page.screenshot(full_page=True, clip=clip)
    if tab.errors or len(picture) > MAX_BYTES:
        sys.exit(f"not saved: {len(picture)} bytes, errors {tab.errors}")
    PICTURE.write_bytes(picture)


if __name__ == "__main__":
    main()
