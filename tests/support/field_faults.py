"""A 4 Hz Signature ahead of a turbine, with the faults of the field. It shares no code with the simulator."""

import asyncio
import math
import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from drivers import Head, Readings, make_encoder
from tests.support import known_flow

RATE_HZ, CELLS, THRESHOLD_M_S = 4, 16, 3.0
SITE = """
[instruments.one]
source = "{source}"
window = 60
hop = {hop}
[rotor]
diameter = 12
hub_height = 9
[[alerts]]
name = "overspeed"
metric = "flow.rotor.speed"
above = 3.0
clear = 2.8
hold = 2
severity = "critical"
"""


@dataclass(frozen=True, kw_only=True)
class Scene:
    """Times are in seconds from its start, and each fault lasts from its first number to its second."""

    seconds: float
    # The mean speed runs straight between these (time, m/s).
    speeds: tuple = ((0, 2.4),)
    toward_deg: float = 90.0
    range_m_s: float | None = None
    seed: int = 0
    # With the beam, and the share of the truth that it reads.
    fouled: tuple = ()
    # With the beam, and the echo's rise in dB. They add 1.5 m/s to four cells.
    fish: tuple = ()
    # With whether the stamps go on.
    frozen: tuple = ()
    # With the pace at which the backlog drains afterwards: 1.06 is 6 % faster than real time. With None it is lost.
    cuts: tuple = ()
    restarts: tuple = ()
    clock_error_s: float = 0.0

    def speed_at(self, time_s):
        return np.interp(time_s, *zip(*self.speeds, strict=True))

    def frames(self, start_ns):
        """The configuration, and each ping's bytes."""
        head = Head(rate_hz=RATE_HZ, cells=CELLS, heading_deg=90, ambiguity_m_s=self.range_m_s)
        rng, beams = np.random.default_rng(self.seed), known_flow.earth_beams("signature", head)
        velocity = known_flow.beam_velocities(rng, beams, head, self.seconds, self.toward_deg, 0.0, 0.05)
        time_s = np.arange(len(velocity)) / RATE_HZ
        along = beams @ known_flow.flow_axes(self.toward_deg)[:, 0]
        velocity += self.speed_at(time_s)[:, None, None] * along[:, None]
        amplitude = rng.normal(60, 1, velocity.shape)

        def during(first_s, last_s):
            return slice(math.ceil(first_s * RATE_HZ), math.ceil(last_s * RATE_HZ))

        for first_s, last_s, beam, share in self.fouled:
            part = velocity[during(first_s, last_s), beam]
            part[:] = share * part + rng.normal(0, 0.03, part.shape)
        for first_s, last_s, beam, rise_db in self.fish:
            velocity[during(first_s, last_s), beam, 6:10] += 1.5
            amplitude[during(first_s, last_s), beam, 6:10] += rise_db
        if self.range_m_s:
            velocity = (velocity + self.range_m_s) % (2 * self.range_m_s) - self.range_m_s
        time_ns = start_ns + np.rint((time_s + self.clock_error_s) * 1e9).astype(np.int64)
        for first_s, last_s, stamps_go_on in self.frozen:
            pings = during(first_s, last_s)
            for values in (velocity, amplitude, *[time_ns] * (not stamps_go_on)):
                values[pings] = values[pings.start - 1]
        encoder = make_encoder("signature", head)
        readings = Readings(
            time_ns=time_ns,
            channels_m_s=velocity,
            correlation_pct=np.full(velocity.shape, 90.0),
            amplitude_db=amplitude,
            pressure_dbar=np.full(len(velocity), 40.0),
        )
        data = encoder.encode(readings)
        size = len(data) // len(velocity)
        return encoder.preamble(start_ns), [data[at : at + size] for at in range(0, len(data), size)]

    def recording(self):
        preamble, frames = self.frames(known_flow.START_NS)
        return preamble + b"".join(frames)


class SerialServer:
    """Sends a scene at the pace of the clock. While its link is cut it hangs up, and keeps or loses the pings."""

    def __init__(self, scene):
        self._scene, self._client, self._is_cut = scene, None, False

    async def listen(self):
        self._server = await asyncio.start_server(self._admit, "127.0.0.1", 0)
        return f"tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"

    def begin(self):
        self.start_s = math.ceil(time.time())
        self._preamble, self._frames = self._scene.frames(self.start_s * 10**9)
        return asyncio.create_task(self._send())

    @property
    def now_s(self):
        return time.time() - self.start_s

    def _admit(self, reader, writer):
        if self._is_cut:
            writer.transport.abort()
        else:
            self._client, self._is_new = (reader, writer), True

    async def _send(self):
        waiting, pace, measured = deque(), None, 0
        try:
            while measured < len(self._frames):
                await asyncio.sleep(
                    1 / RATE_HZ / pace if waiting and pace else measured / RATE_HZ - self.now_s
                )
                while measured < len(self._frames) and measured <= self.now_s * RATE_HZ + 1e-3:
                    waiting.append(self._frames[measured])
                    measured += 1
                cuts = [each for each in self._scene.cuts if each[0] <= self.now_s < each[1]]
                self._is_cut, pace = bool(cuts), cuts[0][2] if cuts else pace
                if self._client and (cuts or self._client[0].at_eof() or self._client[1].is_closing()):
                    self._client[1].transport.abort()
                    self._client = None
                if self._client and waiting:
                    count = 1 if pace else len(waiting)
                    frames = b"".join(waiting.popleft() for _ in range(count))
                    self._client[1].write(self._preamble * self._is_new + frames)
                    self._is_new = False
                elif not pace:
                    waiting.clear()
        finally:
            self._server.close()
            if self._client:
                self._client[1].transport.abort()


def random_scene(seed, seconds):
    """Overspeeds, and every kind of fault, at times that have nothing to do with each other."""
    rng = np.random.default_rng(seed)

    def spans(every_s, shortest_s, longest_s, *choices):
        starts_s = np.sort(rng.uniform(10, seconds - longest_s - 5, max(1, round(seconds / every_s))))
        ends_s = np.minimum(
            starts_s + rng.uniform(shortest_s, longest_s, len(starts_s)), [*starts_s[1:], seconds]
        )
        return tuple(
            (first, last, *(each[rng.integers(len(each))] for each in choices))
            for first, last in zip(starts_s, ends_s, strict=True)
        )

    speeds, time_s = [(0, 2.4)], 8.0
    while time_s < seconds:
        top, ramp_s, high_s = rng.choice([3.4, 3.6, 4.8]), rng.uniform(0.3, 3), rng.uniform(6, 20)
        speeds += [
            (time_s, 2.4),
            (time_s + ramp_s, top),
            (time_s + high_s, top),
            (time_s + high_s + ramp_s, 2.4),
        ]
        time_s += high_s + ramp_s + rng.uniform(8, 25)
    return Scene(
        seconds=seconds,
        speeds=tuple(speeds),
        toward_deg=rng.uniform(0, 360),
        range_m_s=(None, 1.5, 1.4, 1.25)[seed % 4],
        seed=seed,
        fouled=spans(100, 5, 30, range(4), [0.0]),
        fish=spans(80, 1, 4, range(4), [30.0, 0.0]),
        frozen=spans(150, 3, 20, [False, True]),
        cuts=spans(150, 1, 12, [None, 1.06, 1.5, 50.0]),
        restarts=tuple(spans(200, 0.5, 8)),
        clock_error_s=rng.choice([0.0, 0.0, 0.7, 3600.0, -7200.0]),
    )
