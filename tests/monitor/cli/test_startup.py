"""What a process loads, and says, before its first message."""

import os
import subprocess
import sys

from drivers import Head
from monitor.simulator import Flow, VirtualInstrument
from tests.support.running import eddywatch, json_lines

LISTING_IMPORTS = """
import atexit, sys
from monitor.cli import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main()
"""


def with_imports(*arguments):
    command = [sys.executable, "-c", LISTING_IMPORTS, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stdout, set(done.stderr.split())


def test_help_imports_nothing_heavy():
    text, modules = with_imports("--help")
    assert "replay" in text
    assert not modules & {"numpy", "numba", "asyncio"}


def test_cached_kernels_run_without_the_compiler(tmp_path):
    virtual = VirtualInstrument("signature", Head(rate_hz=2, cells=4, vertical_beam=True), Flow())
    path = tmp_path / "head.ad2cp"
    path.write_bytes(virtual.preamble() + virtual.pings(200))
    arguments = ("replay", path, "--hop", "300", "--jsonl")
    first = json_lines(with_imports(*arguments)[0])
    text, modules = with_imports(*arguments)
    assert not modules & {"numba.np.arraymath", "numba.np.linalg", "scipy.linalg"}
    assert json_lines(text)["stats"] == first["stats"]
    assert [each["pings"] for each in first["stats"]] == [200]


def test_a_first_compile_says_nothing_for_an_unknown_format(tmp_path):
    path = tmp_path / "other.bin"
    # The first bytes pass for a Signature's, so its kernels are compiled to try them.
    path.write_bytes(b"\xa5\x0a\x15\x10" + bytes(range(128, 256)) * 100)
    done = eddywatch("replay", path, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    assert done.returncode == 2
    assert len(done.stderr.splitlines()) == 1
