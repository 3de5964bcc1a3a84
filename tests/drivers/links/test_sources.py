import pytest

from drivers.links import SourceError, at_baud, lacks_baud, open_link


@pytest.mark.parametrize(
    ("source", "name", "live"),
    [
        ("tcp://127.0.0.1:9002", "tcp://127.0.0.1:9002", True),
        (" TCP://frame-1.local:9002/ ", "tcp://frame-1.local:9002", True),
        ("tcp://[::1]:9002", "tcp://[::1]:9002", True),
        ("serial:///dev/ttyUSB0?baud=9600", "serial:///dev/ttyUSB0?baud=9600", True),
        ("serial://dev/ttyUSB0", "serial:///dev/ttyUSB0?baud=115200", True),
        ("serial://COM3?baud=57600", "serial://COM3?baud=57600", True),
        ("serial:///com12", "serial://COM12?baud=115200", True),
        ("tcp://127.0.0.1:9002?listen", "tcp-listen://127.0.0.1:9002", True),
        ("tcp://127.0.0.1:9002?listen=false", "tcp://127.0.0.1:9002", True),
        ("udp://[::1]:9002", "udp://[::1]:9002", True),
        ("rfc2217://127.0.0.1:4001?baud=9600", "rfc2217://127.0.0.1:4001?baud=9600", True),
        ("file:///data/run.ntk?follow", "follow:///data/run.ntk", True),
        (r"follow://C:\Data\run 1.ntk", r"follow://C:\Data\run 1.ntk", True),
        ("runs/what?#1 100%.vno", "runs/what?#1 100%.vno", False),
        (r"C:\Data\run 1.000", r"C:\Data\run 1.000", False),
        ("C://Data/run.000", "C://Data/run.000", False),
        (r"\\boat\share\run.000", r"\\boat\share\run.000", False),
        ("file:///data/run%201.000", "/data/run 1.000", False),
        ("file://localhost/data/run.000", "/data/run.000", False),
        ("file:///C:/Data/run.000", "C:/Data/run.000", False),
    ],
)
def test_sources_are_understood(source, name, live):
    link = open_link(source)
    assert (link.name, link.live) == (name, live)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("", "empty"),
        ("http://127.0.0.1:80", "unknown kind of source http://"),
        ("tcp://127.0.0.1", "no port number"),
        ("tcp://127.0.0.1:", "no port number"),
        ("tcp://127.0.0.1:0", "1 to 65535"),
        ("tcp://127.0.0.1:70000", "1 to 65535"),
        ("tcp://:9002", "needs a host"),
        ("tcp://me:secret@127.0.0.1:9002", "no user name"),
        ("tcp://127.0.0.1:9002?token=secret", "unknown option 'token'"),
        ("serial://?baud=9600", "needs a port"),
        ("serial://COM3?baudrate=9600", "use baud"),
        ("serial://COM3?baud=fast", "not a baud rate"),
        ("serial://COM3?baud=00", "not a baud rate"),
        ("serial://COM3?baud=9600&baud=4800", "twice"),
        ("COM3", "serial://COM3"),
        ("/dev/ttyUSB0", "serial:///dev/ttyUSB0"),
        ("127.0.0.1:9002", "tcp://127.0.0.1:9002"),
        ("C:\new\run.000", "Windows path"),
        ("file://", "names no file"),
        ("follow://", "no file to follow"),
        ("udp://127.0.0.1", "no port number"),
        ("tcp://127.0.0.1:9002?listen=secret", "takes no value"),
        ("rfc2217://127.0.0.1:4001?baud=fast", "not a baud rate"),
    ],
)
def test_a_bad_source_gets_one_line_with_a_remedy(source, words):
    with pytest.raises(SourceError, match=words) as refusal:
        open_link(source)
    message = str(refusal.value)
    assert "; " in message
    assert "\n" not in message
    assert "secret" not in message


def test_a_serial_line_can_be_tried_at_other_rates():
    assert lacks_baud("serial://COM3")
    assert lacks_baud("RFC2217://127.0.0.1:4001")
    assert not any(map(lacks_baud, ["serial://COM3?baud=9600", "tcp://127.0.0.1:9002", "run.000"]))
    assert at_baud("serial://COM3?baud=9600", 57600) == "serial://COM3?baud=57600"
    assert open_link(at_baud("rfc2217://127.0.0.1:4001", 19200)).baud == 19200
    with pytest.raises(SourceError, match="only a serial line"):
        at_baud("tcp://127.0.0.1:9002", 9600)
