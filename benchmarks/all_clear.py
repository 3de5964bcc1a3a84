"""Whether a controller is told that all is clear when it is not, and whether it is alarmed when all is well.

python -m benchmarks.all_clear mixed   faults at random, through the whole monitor in virtual time
python -m benchmarks.all_clear day     false alarms in a day of clean flow
python -m benchmarks.all_clear live    each fault on the command, with a broker, a webhook, Modbus and the page
"""

import argparse
import asyncio
import json
import logging
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

import aiohttp
import numpy as np

from drivers import Head, make_encoder
from monitor import Monitor, load_site
from monitor.simulator import Eddies, Flow, Stresses, VirtualInstrument, Waves
from tests.support import known_flow
from tests.support.control_room import (
    LOOK_EVERY_S,
    ControlRoom,
    is_clear_and_valid,
    longest_false_clear_s,
    read_block,
)
from tests.support.field_faults import SITE, THRESHOLD_M_S, Scene, SerialServer, random_scene
from tests.support.needs import ROOT
from tests.support.running import COMMAND
from tests.support.servers import Mosquitto, free_port
from tests.support.webhook import WebhookReceiver

# `hold` plus 2 s.
MOST_S = 4.0
RISE = ((20, 2.4), (21, 3.6))
CASES = {
    "fouled beam": Scene(seconds=60, speeds=RISE, fouled=((15, 60, 0, 0.0),)),
    "fish": Scene(seconds=60, fish=((20, 23, 0, 30.0),)),
    "past the range": Scene(seconds=60, speeds=(*RISE, (30, 3.6), (35, 4.8)), range_m_s=1.25),
    "slow backlog": Scene(seconds=60, speeds=RISE, cuts=((15, 35, 1.06),)),
    "calm backlog": Scene(seconds=80, speeds=((30, 2.4), (31, 3.6)), cuts=((15, 45, 2.0),)),
    "frozen stamp": Scene(seconds=60, speeds=RISE, frozen=((15, 40, False),)),
    "frozen ping": Scene(seconds=60, speeds=RISE, frozen=((15, 40, True),)),
    "kill": Scene(seconds=60, speeds=RISE, restarts=((19, 25),)),
}


def mixed(seeds: range, seconds: float) -> bool:
    logging.disable(logging.WARNING)
    worst_s: Counter[str] = Counter()
    overspeeds = 0
    for seed in seeds:
        scene = random_scene(seed, seconds)
        with tempfile.TemporaryDirectory() as folder:
            found_s = longest_false_clear_s(scene, ControlRoom(Path(folder), scene).looks)
        worst_s |= Counter(found_s)
        overspeeds += np.count_nonzero(np.diff(scene.speed_at(np.arange(seconds)) > THRESHOLD_M_S)) // 2
        if max(found_s.values(), default=0) > MOST_S:
            print(f"seed {seed}: {found_s}")
    print(
        f"{len(seeds)} scenes of {seconds:g} s, {overspeeds} overspeeds. Longest all-clear in one: {_told(worst_s)}"
    )
    return max(worst_s.values()) <= MOST_S


def day(hours: float, ti: float, hm0_m: float, seed: int) -> bool:
    """The flow is the simulator's three-dimensional one, in which each beam meets its own eddies."""
    flow = Flow(
        speed_m_s=2.6,
        direction_deg=140,
        stresses=Stresses.typical(2.6, ti),
        eddies=Eddies(length_m=8.0, distortion=3.0),
        waves=(Waves(hm0_m=hm0_m, tp_s=9, spread_deg=20),) if hm0_m else (),
    )
    head = Head(rate_hz=4, cells=32, vertical_beam=True, heading_deg=143, pitch_deg=1.5)
    virtual = VirtualInstrument("signature", head, flow, noise_m_s=0.05, spike_fraction=2e-4, seed=seed)
    events, flags, speeds = [], Counter(), []

    def note(message):
        if message.kind == "alert":
            events.append(message)
        elif message.kind == "flow":
            flags.update(message.body["flags"])
            speeds.append(message.body["rotor"]["speed"])

    with tempfile.TemporaryDirectory() as folder:
        truth_m_s = _record(virtual, Path(folder, "day.ad2cp"), round(3600 * hours * head.rate_hz))
        site = SITE.format(source="day.ad2cp", hop=300).replace("window = 60", "window = 300\nheight = 0.7")
        Path(folder, "site.toml").write_text(site.replace("= 12\nhub_height = 9", "= 18\nhub_height = 20"))
        asyncio.run(Monitor(load_site(Path(folder, "site.toml")), note, kinds=("flow", "alert")).run())
    speed, false, true = np.array(speeds), Counter(), 0
    for event in (each for each in events if each.body["state"] != "resolved"):
        ping = round((event.time_ns - virtual.start_ns) / 1e9 * head.rate_hz)
        is_overspeed = (event.body["name"], event.body["state"]) == ("overspeed", "firing")
        # Through the whole hold, give or take the disk's noise.
        if is_overspeed and np.median(truth_m_s[max(0, ping - 8) : ping + 1]) > THRESHOLD_M_S - 0.03:
            true += 1
        else:
            false[f"{event.body['name']} {event.body['state']} at {ping / head.rate_hz:.0f} s"] += 1
    print(
        f"{hours:g} hours, intensity {ti:g}, Hm0 {hm0_m:g} m: {len(speed)} pings, {np.isnan(speed).sum()} null;"
        f" disk speed {np.nanmean(speed):.2f} ± {np.nanstd(speed):.2f} m/s, at most {np.nanmax(speed):.2f}"
    )
    print(
        "flags:", {flag: flags[flag] for flag in ("bad_beam", "false_target", "stuck", "phase_wrap", "spike")}
    )
    print(f"real overspeeds: {true}; false alarms: {list(false) or 'none'}")
    return not false


def _record(virtual: VirtualInstrument, path: Path, pings: int) -> np.ndarray:
    """Writes the recording. Returns the speed over the disk by ping, worked out plainly from all the samples."""
    encoder, beams = (
        make_encoder("signature", virtual.head),
        known_flow.earth_beams("signature", virtual.head)[:4],
    )
    chords = np.sqrt(np.maximum(0, 9**2 - (virtual.cell_height_m - 20) ** 2))
    speeds = []
    with path.open("wb") as file:
        file.write(virtual.preamble())
        for done in range(0, pings, 4096):
            readings = virtual.readings(min(4096, pings - done))
            file.write(encoder.encode(readings))
            east, north, _ = np.einsum("eb,pbc->epc", np.linalg.pinv(beams), readings.channels_m_s[:, :4])
            speeds.append(np.cbrt(np.hypot(east, north) ** 3 @ chords / chords.sum()))
    return np.concatenate(speeds)


async def _watch_live(name: str, scene: Scene, folder: Path, broker: Mosquitto) -> bool:
    source, (modbus_port, page_port) = SerialServer(scene), (free_port(), free_port())
    with WebhookReceiver() as hook, (folder / "modes").open("w") as modes, (folder / "log").open("w") as log:
        (folder / "site.toml").write_text(
            f'site = "{folder.name}"\n{SITE.format(source=await source.listen(), hop=5)}'
            f'[[hooks]]\nwebhook = "{hook.url}"\n'
            f'[modbus]\nlisten = "127.0.0.1:{modbus_port}"\n[http]\nlisten = "127.0.0.1:{page_port}"\n'
        )
        command = [*COMMAND, "run", "site.toml", "--mqtt", broker.url]
        example = [
            sys.executable,
            ROOT / "examples/controller.py",
            "--mqtt",
            broker.url,
            "--site",
            folder.name,
        ]
        controller = subprocess.Popen([*example, "--instrument", "one", "--rule", "overspeed"], stdout=modes)
        monitor = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        sending, looks, restarts = source.begin(), [], list(scene.restarts)
        try:
            async with aiohttp.ClientSession(f"http://127.0.0.1:{page_port}") as browser:
                while source.now_s < scene.seconds - 1:
                    await asyncio.sleep(LOOK_EVERY_S)
                    if restarts and source.now_s > restarts[0][0]:
                        monitor.kill()
                    if restarts and source.now_s > restarts[0][1]:
                        restarts.pop(0)
                        monitor.wait()
                        monitor = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
                    block, page = None, {}
                    with suppress(OSError, asyncio.IncompleteReadError, aiohttp.ClientError):
                        reader, writer = await asyncio.open_connection("127.0.0.1", modbus_port)
                        block = await read_block(reader, writer)
                        writer.close()
                        page = json.loads(await (await browser.get("/api/latest/one")).read())["state"]
                    told = [each["state"] for each in hook.events if each["name"] == "overspeed"]
                    clear = {
                        "modbus": is_clear_and_valid(block),
                        "controller": (folder / "modes").read_text().endswith("normal (all clear)\n"),
                        "hook": bool(block) and told[-1:] in ([], ["resolved"]),
                        "page": page.get("overspeed", {}).get("state") == "resolved",
                    }
                    looks.append((source.now_s, [outlet for outlet, is_clear in clear.items() if is_clear]))
        finally:
            sending.cancel()
            for process in (monitor, controller):
                process.terminate()
                await asyncio.to_thread(process.wait)
    found_s = longest_false_clear_s(scene, looks)
    print(f"{name}: longest all-clear in an overspeed: {_told(found_s) or 'none'}")
    for each in hook.events:
        print(f"    {each['name']} {each['state']}: {each['reason']}")
    is_false_alarm = "firing" in told and max(speed for _, speed in scene.speeds) < THRESHOLD_M_S
    return max(found_s.values(), default=0) <= MOST_S and not is_false_alarm


async def live(at_once: int) -> bool:
    with tempfile.TemporaryDirectory() as parent, Mosquitto(Path(parent)) as broker:
        results, turn = [], asyncio.Semaphore(at_once)

        async def watch(name, scene):
            async with turn:
                (folder := Path(parent, name.replace(" ", "-"))).mkdir()
                results.append(await _watch_live(name, scene, folder, broker))

        await asyncio.gather(*(watch(*case) for case in CASES.items()))
    return all(results)


def _told(found_s) -> str:
    return ", ".join(f"{outlet} {seconds:.2f} s" for outlet, seconds in sorted(found_s.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["mixed", "day", "live"])
    parser.add_argument("--seed", type=int, default=100, help="the first, for mixed")
    parser.add_argument("--scenes", type=int, default=40)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--ti", type=float, default=0.1)
    parser.add_argument("--waves", type=float, default=0, metavar="HM0")
    parser.add_argument("--at-once", type=int, default=4, help="live cases")
    options = parser.parse_args()
    if options.what == "mixed":
        is_met = mixed(range(options.seed, options.seed + options.scenes), 300)
    elif options.what == "day":
        is_met = day(options.hours, options.ti, options.waves, options.seed)
    else:
        is_met = asyncio.run(live(options.at_once))
    sys.exit(not is_met)
