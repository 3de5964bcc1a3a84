import json
import subprocess
import sys

import aiomqtt
from paho.mqtt import publish

from examples.controller import Controller
from tests.support.needs import ROOT
from tests.support.servers import Mosquitto, wait_until

PREFIX = "eddywatch/demo/turbine"


def test_it_derates_on_an_alert_and_falls_safe_when_blind(tmp_path):
    output = tmp_path / "modes"

    def send(topic, **body):
        publish.single(f"{PREFIX}/{topic}", json.dumps(body), 1, True, "127.0.0.1", broker.port)

    def expect(line, link="up"):
        def is_last():
            if link:
                send("status", link=link)
            return output.read_text().endswith(line + "\n")

        wait_until(is_last)

    with Mosquitto(tmp_path) as broker, output.open("w") as modes:
        send("state/gust", state="firing")
        command = [sys.executable, ROOT / "examples/controller.py", "--mqtt", broker.url]
        with subprocess.Popen([*command, "--site", "demo", "--instrument", "turbine"], stdout=modes) as child:
            try:
                expect("derated (gust)")
                assert output.read_text() == "safe (no heartbeat)\nderated (gust)\n"
                send("state/gust", state="unknown")
                expect("safe (unknown: gust)")
                send("state/gust", state="resolved")
                for link in ("down", "offline"):
                    expect("normal (all clear)")
                    expect(f"safe (the link is {link})", link)
                expect("normal (all clear)")
                expect("safe (no heartbeat)", link=None)
                expect("normal (all clear)")
                broker.kill()
                expect("safe (no broker)", link=None)
                broker.start()
                send("state/gust", state="firing")
                expect("derated (gust)")
            finally:
                child.kill()


def test_strays_and_old_news_move_nothing_and_nonsense_is_unknown():
    controller = Controller(PREFIX, ["gust"])
    for topic, payload, retained, mode in [
        (f"{PREFIX}/state/gust", b'{"state": "resolved"}', True, "safe"),
        (f"{PREFIX}/status", b'{"link": "up"}', True, "safe"),
        ("eddywatch/demo/tank/status", b'{"link": "up"}', False, "safe"),
        (f"{PREFIX}/status", b'{"link": "up"}', False, "normal"),
        ("eddywatch/demo/tank/state/gust", b'{"state": "firing"}', True, "normal"),
        (f"{PREFIX}/state/other", b'{"state": "firing"}', False, "normal"),
        (f"{PREFIX}/state/gust", b"[\xff", False, "safe"),
    ]:
        controller.hear(aiomqtt.Message(topic, payload, 1, retained, 1, None))
        controller.decide()
        assert controller.mode == mode, topic
