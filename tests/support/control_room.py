"""Runs the monitor on a scene in virtual time, and notes what a hook, a PLC and the example controller believe."""

import asyncio
import json
import shutil
import struct
import time
from collections import defaultdict
from contextlib import suppress
from unittest import mock

import aiomqtt
from aiohttp import web

from examples.controller import Controller
from monitor import Monitor, load_site
from streaming import Outbox
from tests.support.field_faults import SITE, THRESHOLD_M_S, SerialServer
from tests.support.servers import free_port
from tests.support.virtual_time import run_in_virtual_time

LOOK_EVERY_S = 0.25
# The site's first rule follows the seven built-in ones.
OVERSPEED_BIT = 1 << 7


async def read_block(reader, writer):
    writer.write(struct.pack(">3H2B2H", 1, 0, 6, 1, 4, 0, 100))
    return struct.unpack(">100H", (await reader.readexactly(209))[9:])


def is_clear_and_valid(block):
    return bool(block and block[3] & 1 and not (block[70] | block[80]) & OVERSPEED_BIT)


def longest_false_clear_s(scene, looks):
    """By outlet. `looks` are (time, the outlets that show all clear)."""
    longest_s, since_s = defaultdict(float), {}
    for time_s, clear in looks:
        wrong = clear if scene.speed_at(time_s) > THRESHOLD_M_S else ()
        since_s = {outlet: since_s.get(outlet, time_s) for outlet in wrong}
        for outlet, first_s in since_s.items():
            longest_s[outlet] = max(longest_s[outlet], time_s - first_s)
    return dict(longest_s)


class ControlRoom:
    """`hook_down` are the spans in which the webhook answers 503.

    Before each run, `prepare(site file's text, the run's number from 0, its data folder)` gives the text to use.
    """

    def __init__(self, folder, scene, hop=30, hook_down=(), prepare=lambda text, *_: text):
        self.scene, self.looks, self.blocks = scene, [], []
        # By kind, each with the time at which it was published or reached the hook.
        self.messages, self.hooked = defaultdict(list), []
        self._folder, self._hop, self._hook_down, self._prepare = folder, hop, hook_down, prepare
        self._controller = Controller("eddywatch/local/one", ["overspeed"])
        self._controller.act = lambda mode, why: setattr(self._controller, "mode", mode)
        self._modbus_port, self._plc, self._is_up = free_port(), None, False
        post = Outbox.post
        with mock.patch.object(Outbox, "post", lambda outbox, each: (self._note(each), post(outbox, each))):
            run_in_virtual_time(self._run())

    def states(self, name="overspeed", kind="state"):
        """(time, state, reason) of a rule, as published or as the hook got them."""
        found = self.hooked if kind == "hook" else self.messages[kind]
        return [(at_s, each["state"], each["reason"]) for at_s, each in found if each["name"] == name]

    def state_at(self, time_s, name="overspeed", kind="state"):
        return [each[1:] for each in self.states(name, kind) if each[0] <= time_s][-1]

    def block_at(self, time_s):
        return next(block for at_s, block in self.blocks if at_s >= time_s)

    @property
    def false_clear_s(self):
        return max(longest_false_clear_s(self.scene, self.looks).values(), default=0.0)

    def _note(self, message):
        if self._is_up:
            self.messages[message.kind].append((self._source.now_s, json.loads(message.payload)))
            self._controller.hear(aiomqtt.Message(message.topic, message.payload, 1, False, 1, None))

    async def _receive(self, request):
        now_s = self._source.now_s
        if any(first_s <= now_s < last_s for first_s, last_s in self._hook_down):
            return web.Response(status=503)
        self.hooked.append((now_s, await request.json()))
        return web.Response()

    async def _run(self):
        self._source, port = SerialServer(self.scene), free_port()
        receiver = web.ServerRunner(web.Server(self._receive, access_log=None), shutdown_timeout=0.1)
        await receiver.setup()
        await web.TCPSite(receiver, "127.0.0.1", port).start()
        text = SITE.format(source=await self._source.listen(), hop=self._hop)
        text += f'[[hooks]]\nwebhook = "http://127.0.0.1:{port}/"\n[modbus]\nlisten = "127.0.0.1:{self._modbus_port}"\n'
        sending, looking = self._source.begin(), asyncio.create_task(self._look())
        for number, (stop_s, again_s) in enumerate([*self.scene.restarts, (self.scene.seconds - 0.5, 0)]):
            self.data = self._folder / f"data{number}"
            (self._folder / "site.toml").write_text(
                f'data = "{self.data.name}"\n{self._prepare(text, number, self.data)}'
            )
            monitor, self._is_up = Monitor(load_site(self._folder / "site.toml")), True
            running = asyncio.create_task(monitor.run())
            await asyncio.wait([running], timeout=stop_s - self._source.now_s)
            # A kill leaves the folder as it is at that moment, so the next run gets a copy made before the stop.
            self._is_up = False
            if again_s:
                await asyncio.to_thread(self._copy, self._folder / f"data{number + 1}")
            monitor.stop()
            await running
            await asyncio.sleep(again_s - self._source.now_s)
        looking.cancel()
        await sending
        await receiver.cleanup()

    def _copy(self, target):
        # The archive's thread keeps real time.
        time.sleep(0.06)
        shutil.copytree(self.data, target, ignore=shutil.ignore_patterns("lock", "*-shm"))

    async def _look(self):
        while True:
            await asyncio.sleep(LOOK_EVERY_S - (self._source.now_s - 0.1) % LOOK_EVERY_S)
            block, plc, self._plc = None, self._plc, None
            with suppress(OSError, asyncio.IncompleteReadError):
                if self._is_up:
                    plc = plc or await asyncio.open_connection("127.0.0.1", self._modbus_port)
                    block, self._plc = await read_block(*plc), plc
            if plc and not self._plc:
                plc[1].close()
            self._controller.decide()
            told = [state for _, state, _ in self.states(kind="hook")[-1:]]
            clear = {
                "modbus": is_clear_and_valid(block),
                "controller": self._controller.mode == "normal",
                # Events cannot tell of a monitor that is dead.
                "hook": self._is_up and told in ([], ["resolved"]),
            }
            self.blocks.append((self._source.now_s, block))
            self.looks.append(
                (self._source.now_s, [outlet for outlet, is_clear in clear.items() if is_clear])
            )
