"""Listening to a live link: text formats, and the advice when the baud rate is wrong."""

import asyncio
import os
import threading
from contextlib import contextmanager

import pytest

from drivers import Hints
from drivers.recording import read_recording
from monitor.config.site import Instrument, Site
from monitor.errors import InputError
from monitor.runtime.inspection.reading import Reading
from monitor.runtime.inspection.site_check import SiteCheck
from tests.support.decoding import assert_same_pings, concatenate, decode
from tests.support.needs import case
from tests.support.nmea import profile_bodies, sealed_sentences
from tests.support.ptys import Pty
from tests.support.running import tcp_source

SECONDS = 0.15


def hear(source, seconds=SECONDS):
    return asyncio.run(Reading(source, Hints()).heard_pings(seconds))


@contextmanager
def at_9600_baud(data):
    """A port's path. A pty carries bytes at any setting, so they are garbled as at a wrong one."""
    termios, done = pytest.importorskip("termios"), threading.Event()

    def send(pty, port):
        while not done.wait(0.01):
            pty.write(data if termios.tcgetattr(port)[4] == termios.B9600 else b"\xf8\x80\x00" * 20)

    with Pty() as pty:
        port = os.open(pty.path, os.O_RDONLY | os.O_NOCTTY)
        sender = threading.Thread(target=send, args=(pty, port))
        sender.start()
        try:
            yield pty.path
        finally:
            done.set()
            termios.tcflush(port, termios.TCIFLUSH)
            sender.join()
            os.close(port)


@pytest.mark.parametrize("name", ["time_no_counter.dat", "vector_text.dat", "pnor.nmea", "pd8.log"])
def test_a_link_gives_the_pings_of_the_file(name):
    data = b"".join(read_recording(case(name)))[:60_000].rpartition(b"\n")[0] + b"\n"
    with tcp_source(data) as source:
        heard = concatenate(hear(source, 0.3))
    whole = decode(data).pings
    assert len(heard) >= len(whole) - 1
    assert_same_pings(heard, whole[: len(heard)])


def test_a_followed_export_takes_its_header_and_sensors():
    heard = concatenate(hear(f"follow://{case('vector_text.dat')}", 0.5))
    assert_same_pings(heard, decode(read_recording(case("vector_text.dat"))).pings[: len(heard)])


def test_a_wrong_baud_rate_is_answered_with_the_right_one():
    data = sealed_sentences(profile_bodies(100, 0))
    decode(data)
    with at_9600_baud(data) as path:
        with pytest.raises(InputError, match=r"use serial://\S+baud=9600$") as advice:
            hear(f"serial://{path}?baud=19200")
        assert hear(str(advice.value).rpartition(" ")[2])

        # `run` would open this source at the default rate, so `check` must not pass it.
        site = Site(instruments={"one": Instrument(source=f"serial://{path}")})
        is_well, _, found = asyncio.run(SiteCheck(site, ".").try_all(SECONDS))[0]
    assert not is_well
    assert found.endswith("baud=9600")


def test_the_baud_rate_is_not_blamed_for_another_format():
    with (
        at_9600_baud(b"12.5 degrees, 35.1 psu\r\n" * 10) as path,
        pytest.raises(InputError, match="clean text"),
    ):
        hear(f"serial://{path}?baud=9600")
    with at_9600_baud(case("pd12.DAT").read_bytes()[:500]) as path:
        reading = Reading(f"serial://{path}", Hints())
        assert not asyncio.run(reading.heard_pings(SECONDS))
    assert "PD12" in reading.why_no_pings()


def test_a_header_alone_names_the_file_that_is_missing(tmp_path):
    (tmp_path / "x.hdr").write_bytes(case("vector_text.hdr").read_bytes())
    reading = Reading(str(tmp_path / "x.hdr"), Hints())
    assert not list(reading.recorded_pings())
    assert "put its .dat file beside it" in reading.why_no_pings()
