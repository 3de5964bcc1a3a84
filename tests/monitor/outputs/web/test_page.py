import re
from contextlib import ExitStack

from playwright.sync_api import expect

from tests.monitor.runtime.test_live_alerts import steady_flow
from tests.support.browser import PHONE, browser
from tests.support.running import running
from tests.support.servers import free_port, wait_until

RULE, POINT = "overspeed", "<img src=x onerror=alert(1)> =1+1"
SITE = f"""
[instruments.one]
source = "tcp://127.0.0.1:{{port}}"
height = 0.5
window = 30
hop = 1
[rotor]
diameter = 12
hub_height = 9
[[alerts]]
name = "{RULE}"
metric = "flow.rotor.speed"
above = 3.0
"""
# Which flags mark which values, and cycles from before and after the method was named.
READINGS = """async () => {
    const { reading } = await import("./static/metrics.js");
    const cells = { ti_u_full: [0.2, 0.3], flags: [[], ["model_misfit"]] };
    const stats = { flags: ["waves", "model_misfit"], rotor: { ti_u: 0.1 }, cells };
    const loads = (thrust_fatigue) => reading({ rotor: { thrust_del: 5, thrust_fatigue } }, "stats.rotor.thrust_del");
    return [
        reading(stats, "stats.rotor.ti_u_full"),
        reading({ ...stats, flags: [...stats.flags, "beams_differ"] }, "stats.rotor.ti_u"),
        ...[0, 1].map((cell) => reading(stats, "stats.cells.ti_u_full", cell)),
        loads({}),
        loads({ method: 2 }),
    ];
}"""
STALE = re.compile("stale")
expect.set_options(timeout=60_000)


def test_the_page_follows_a_run_through_an_alert_a_test_point_a_cut_link_and_a_restart(tmp_path):
    port, address = free_port(), f"127.0.0.1:{free_port()}"
    url = f"http://{address}/"
    (tmp_path / "site.toml").write_text(SITE.format(port=port))
    command = ("run", "site.toml", "--http", address)
    with ExitStack() as link, ExitStack() as monitor:
        link.enter_context(steady_flow(port, 2.0))
        monitor.enter_context(running(*command, cwd=tmp_path))
        with browser() as tab:
            page = tab.page
            speed, banner, points = map(page.locator, ("#tile-speed", "#banner", "#point-list"))
            wait_until(lambda: url in (tmp_path / "stderr").read_text(), 120)
            page.goto(url)
            expect(speed).to_contain_text(re.compile(r"Disk speed(1\.9|2\.0)\d"))
            expect(page.locator("#tile-tide")).to_have_class(re.compile("flagged"))
            expect(page.locator("#flags")).to_contain_text("The window is not yet full")

            expect(page.locator("#tile-ti-full + #tile-ti")).to_contain_text("Disk TI, papers'")
            assert page.evaluate(READINGS) == [
                {"value": None, "flags": ["model_misfit"]},
                {"value": 0.1, "flags": ["waves", "beams_differ"]},
                {"value": 0.2, "flags": []},
                {"value": 0.3, "flags": ["model_misfit"]},
                {"value": 5, "flags": ["old counting method"]},
                {"value": 5, "flags": []},
            ]

            page.fill("[name=point]", POINT)
            page.fill("[name=x]", "1.5")
            page.click("#point-start")
            expect(page.locator("#point-progress")).to_contain_text(f"{POINT}: recording")
            expect(page.locator("#maps .hm image").first).to_be_attached()
            expect(page.locator("#quality .trace").first).to_be_attached()
            page.click("#point-stop")
            expect(points).to_contain_text(re.compile(re.escape(POINT) + r"no(1\.9|2\.0).*1\.5, –, –"))

            link.close()
            expect(banner).to_contain_text("No data from one")
            expect(speed).to_have_class(STALE)
            expect(page.locator("#maps .chart").first).to_have_class(STALE)
            link.enter_context(steady_flow(port, 3.5))
            expect(speed).to_contain_text(re.compile(r"Disk speed3\.[45]\d"))
            expect(page.locator("#firing")).to_contain_text(RULE)
            expect(banner).to_be_hidden()
            expect(speed).not_to_have_class(STALE)
            page.set_viewport_size(PHONE)
            assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
            assert tab.errors == []

            monitor.close()
            expect(banner).to_contain_text("No connection to the monitor")
            expect(page.locator("#tile-link")).to_have_class(STALE)
            points.evaluate("table => table.replaceChildren()")
            monitor.enter_context(running(*command, cwd=tmp_path))
            expect(banner).to_be_hidden()
            expect(points).to_contain_text(POINT)
            assert all("net::ERR_" in line for line in tab.errors)
            assert tab.requests_outside(url) == []
