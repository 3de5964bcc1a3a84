"""A controller that derates on an alert, and falls safe when it cannot tell.

Start `eddywatch demo`, then:

    python examples/controller.py --mqtt mqtt://127.0.0.1:1883 --site demo --instrument turbine

Eddywatch advises a controller. Neither it nor this example is a certified safety system.
"""

import argparse
import asyncio
import json
import time
from contextlib import suppress
from urllib.parse import urlsplit

import aiomqtt

HEARTBEAT_S = 3.0


class Controller:
    """`rules` are those to act on and to wait for; if there are none, all that are heard of."""

    def __init__(self, prefix: str, rules: list[str]) -> None:
        self.prefix, self.rules = prefix, rules
        self.mode = ""
        self.forget()

    def forget(self) -> None:
        self.states = dict.fromkeys(self.rules, "unknown")
        self.link, self.heard_s = "unknown", -HEARTBEAT_S

    def hear(self, message: aiomqtt.Message) -> None:
        # Some brokers send retained messages that were not asked for, so the topic is checked.
        folder, _, name = message.topic.value.rpartition("/")
        if folder == f"{self.prefix}/state" and (name in self.rules or not self.rules):
            self.states[name] = field(message, "state")
            if not message.payload and not self.rules:  # the rule was removed
                del self.states[name]
        # A retained status may be of any age, so it is no heartbeat.
        elif (folder, name) == (self.prefix, "status") and not message.retain:
            self.link, self.heard_s = field(message, "link"), time.monotonic()

    def decide(self) -> None:
        firing = sorted(name for name, state in self.states.items() if state == "firing")
        unknown = sorted(name for name, state in self.states.items() if state not in ("firing", "resolved"))
        if time.monotonic() - self.heard_s > HEARTBEAT_S:
            self.act("safe", "no heartbeat")
        elif self.link != "up":
            self.act("safe", f"the link is {self.link}")
        elif unknown or not self.states:
            self.act("safe", f"unknown: {', '.join(unknown) or 'every rule'}")
        elif firing:
            self.act("derated", ", ".join(firing))
        else:
            self.act("normal", "all clear")

    def act(self, mode: str, why: str) -> None:
        """Set the turbine's power limit here."""
        if mode != self.mode:
            self.mode = mode
            print(f"{mode} ({why})", flush=True)


def field(message: aiomqtt.Message, key: str) -> str:
    try:
        return str(json.loads(message.payload)[key])
    except (ValueError, LookupError, TypeError):
        return "unknown"


async def listen(controller: Controller, host: str, port: int) -> None:
    while True:
        with suppress(aiomqtt.MqttError):
            async with aiomqtt.Client(host, port, keepalive=5) as client:
                await client.subscribe(f"{controller.prefix}/state/+", qos=1)
                await client.subscribe(f"{controller.prefix}/status", qos=1)
                async for message in client.messages:
                    controller.hear(message)
                    controller.decide()
        controller.forget()
        controller.act("safe", "no broker")
        await asyncio.sleep(1)


async def watch(controller: Controller) -> None:
    """Silence brings no message to act on."""
    while True:
        controller.decide()
        await asyncio.sleep(0.1)


async def run(controller: Controller, host: str, port: int) -> None:
    await asyncio.gather(watch(controller), listen(controller, host, port))


def main() -> None:
    parser = argparse.ArgumentParser(description="Derate on an alert; fall safe on a lost heartbeat.")
    parser.add_argument("--mqtt", default="mqtt://127.0.0.1:1883", metavar="URL")
    parser.add_argument("--site", default="demo")
    parser.add_argument("--instrument", default="turbine")
    parser.add_argument("--rule", action="append", default=[], help="may be repeated; default: every rule")
    options = parser.parse_args()
    try:
        url = urlsplit(options.mqtt)
        host, port = url.hostname, url.port or 1883
    except ValueError:
        host = None
    if not host or url.scheme != "mqtt" or url.username:
        parser.error("write --mqtt as mqtt://HOST:PORT")
    if set(options.site + options.instrument) & set("+#/"):
        parser.error("a site's or an instrument's name has no +, # or /")
    controller = Controller(f"eddywatch/{options.site}/{options.instrument}", options.rule)
    # aiomqtt cannot use Windows' default loop.
    with suppress(KeyboardInterrupt), asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(run(controller, host, port))


if __name__ == "__main__":
    main()
