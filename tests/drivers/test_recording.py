import asyncio

import pytest

from drivers import open_link
from drivers.recording import read_recording

ROWS = b"  1 00000011  0.5 0.1 0.02 0.03  151 153 212 160  20.7 22.1 23.0 18.5  93 96 97 97\n" * 3
HEADER = b"Number of measurements  3\nSampling rate  25 Hz"


def read(path):
    return b"".join(read_recording(path))


@pytest.mark.parametrize(
    ("header", "data"), [("x.hdr", "x.dat"), ("X.NTK.HDR", "x.ntk.Dat"), ("x.hdr", "x.vna")]
)
def test_either_name_gives_header_then_data(tmp_path, header, data):
    (tmp_path / header).write_bytes(HEADER)
    (tmp_path / data).write_bytes(ROWS)
    assert read(tmp_path / header) == read(tmp_path / data) == HEADER + b"\n" + ROWS

    async def through_a_link():
        link, chunks = open_link(str(tmp_path / header)), []
        await link.open()
        while chunk := await link.read():
            chunks.append(chunk)
        await link.close()
        return b"".join(chunks)

    assert asyncio.run(through_a_link()) == HEADER + b"\n" + ROWS


def test_a_binary_recording_takes_no_header_and_a_header_can_stand_alone(tmp_path):
    (tmp_path / "x.hdr").write_bytes(HEADER)
    (tmp_path / "x.dat").write_bytes(b"\xa5\x05\x18\x00")
    assert read(tmp_path / "x.dat") == b"\xa5\x05\x18\x00"
    assert read(tmp_path / "x.hdr") == HEADER
