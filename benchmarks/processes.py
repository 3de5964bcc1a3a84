"""Whole processes, timed from outside, and what MHKiT needs to be one of them."""

import math
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

EDDYWATCH = [sys.executable, "-c", "from monitor.cli import main; main()"]
PEER = str(Path(__file__).with_name("peer.py"))


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float
    lines: int
    first_line: bytes


def measure(command, env=None):
    """CPU time and memory are sampled every 20 ms, and include the process's children."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        began_s, cpu_s, peak = time.perf_counter(), {}, 0
        process = subprocess.Popen(command, stdout=output, stderr=errors, env=env)
        watched, family, looked_s = psutil.Process(process.pid), [], began_s
        while process.returncode is None:
            with suppress(psutil.Error):
                if time.perf_counter() - looked_s > 0.25:
                    family, looked_s = watched.children(recursive=True), time.perf_counter()
                peak = max(peak, sum(each.memory_info().rss for each in (watched, *family)))
                cpu_s |= {each.pid: sum(each.cpu_times()[:2]) for each in (watched, *family)}
            time.sleep(0.02)
            process.poll()
        wall_s = time.perf_counter() - began_s
        if process.returncode:
            errors.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{errors.read().decode(errors='replace')}")
        output.seek(0)
        first_line = output.readline()
        lines = bool(first_line) + sum(1 for _ in output)
        return Cost(wall_s, sum(cpu_s.values()), peak / 1e6, lines, first_line)


def add_peer_option(parser):
    parser.add_argument(
        "--peer-python",
        default=sys.executable,
        metavar="PATH",
        help="a Python with MHKiT (default: this one)",
    )


def has_peer(python):
    probe = "import importlib.util, sys; sys.exit(not importlib.util.find_spec('mhkit'))"
    if missing := subprocess.run([python, "-c", probe], check=False).returncode:
        print(
            "MHKiT is left out: install benchmarks/requirements.txt, or give --peer-python", file=sys.stderr
        )
    return not missing


def with_beam_matrix(preamble):
    """A virtual Signature's configuration record, with the one line more that MHKiT insists on."""
    a, b = 1 / (2 * math.sin(math.radians(25))), 1 / (2 * math.cos(math.radians(25)))
    rows = ((a, 0, -a, 0), (0, -a, 0, a), (b, 0, b, 0), (0, b, 0, b))
    terms = ",".join(f"M{i}{j}={m:.4f}" for i, row in enumerate(rows, 1) for j, m in enumerate(row, 1))
    payload = preamble[10:].rstrip(b"\0") + f"GETXFBURST,ROWS=4,COLS=4,{terms}\r\n\0".encode()
    payload += b"\0" * (len(payload) % 2)

    def checksum(data):
        return struct.pack("<H", (0xB58C + sum(struct.unpack(f"<{len(data) // 2}H", data))) % 65536)

    header = preamble[:4] + struct.pack("<H", len(payload)) + checksum(payload)
    return header + checksum(header) + payload
