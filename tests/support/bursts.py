"""Streams that ping and rest, with a velocity that tells each stretch of pings from the others."""

from datetime import datetime

import numpy as np

from drivers import Head, Readings, make_encoder
from drivers.formats.nortek.ad2cp.encoder import SignatureEncoder
from tests.support.known_flow import START_NS, earth_beams

S = 10**9
RATE_HZ = 2
HEAD = Head(rate_hz=RATE_HZ, cells=2, heading_deg=90.0)


class _Planned(SignatureEncoder):
    """A Signature whose configuration states its bursts."""

    def __init__(self, head, burst_s, every_s):
        self._plan = {b"MIBURST=3600": b"MIBURST=%d" % every_s, b"NS=7200": b"NS=%d" % (burst_s * RATE_HZ)}
        super().__init__(head)

    def _configuration(self):
        text = super()._configuration()
        for continuous, planned in self._plan.items():
            assert continuous in text
            text = text.replace(continuous, planned)
        return text


def schedule(count, burst_s, every_s, first_s=43):
    """The start and end of each burst, in seconds from `START_NS`."""
    return [(first_s + n * every_s, first_s + n * every_s + burst_s) for n in range(count)]


def speed_m_s(stretch):
    return 1.0 + 0.1 * stretch


def pinging(stretches, model="signature", stated=None, head=HEAD):
    """For each stretch, its pings' times and frames. `stated` is a burst's length and interval in seconds."""
    encoder = _Planned(head, *stated) if stated else make_encoder(model, head)
    rng, along_east, made = np.random.default_rng(3), earth_beams(model, head)[:, :1], []
    for number, (start_s, end_s) in enumerate(stretches):
        time_ns = START_NS + np.rint(np.arange(start_s, end_s, 1 / RATE_HZ) * S).astype(np.int64)
        shape = (len(time_ns), 4, head.cells)
        readings = Readings(
            time_ns=time_ns,
            channels_m_s=rng.normal(0, 0.02, shape) + speed_m_s(number) * along_east,
            correlation_pct=np.full(shape, 95.0),
            amplitude_db=np.full(shape, 60.0),
            pressure_dbar=np.full(len(time_ns), 30.0),
        )
        data = encoder.encode(readings)
        size = len(data) // len(time_ns)
        made.append((time_ns, [data[at : at + size] for at in range(0, len(data), size)]))
    made[0][1][0] = encoder.preamble(int(made[0][0][0])) + made[0][1][0]
    return made


def recorded(*arguments, **options):
    return b"".join(frame for _, frames in pinging(*arguments, **options) for frame in frames)


def span_s(message):
    """The window's start and end, in seconds from `START_NS`."""
    end_s = datetime.fromisoformat(message["time"]).timestamp() - START_NS / S
    return round(end_s - message["window_s"], 3), round(end_s, 3)


def bursts_of(messages):
    return [each for each in messages if "burst" in each["flags"]]
