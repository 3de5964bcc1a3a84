"""Frames, the edge's store and the shore's order, without a broker."""

import random
import sqlite3
import struct
import zlib

import pytest

from streaming import JournalError
from streaming.relay import reorder
from streaming.relay.frames import CUT, Chunk, Frame, FrameError
from streaming.relay.reorder import ReorderBuffer, Tally
from streaming.relay.store import Entry, Progress, Store

A, B = "aa" * 8, "bb" * 8


def frame(first, end, stream=A, size=1, from_ns=1000):
    return Frame(stream, first, tuple(Chunk(from_ns + n, bytes([n % 256]) * size) for n in range(first, end)))


def drained(order):
    return list(iter(order.pop, None))


def begun(end):
    order = ReorderBuffer(None, 60)
    order.answer(order.next_request("x"), frame(0, end))
    assert len(drained(order)) == end
    return order


def save(store, *frames):
    store.save([Entry(Progress("one", A, frames[-1].end), frames, {})])


def test_the_payload_is_as_documented():
    body = b"EDDYRAW\1" + b"\xaa" * 8 + struct.pack("<QBqIB", 7, 0, 123, 2, 0) + b"hi"
    body += struct.pack("<qIB", 124, 0, 2)
    payload = body + struct.pack("<I", zlib.crc32(body))
    assert Frame.decode(payload) == Frame(A, 7, (Chunk(123, b"hi"), Chunk(124, b"", CUT)))
    assert Frame.decode(payload).encode() == payload
    for bad, words in (
        (b"{}", "not from"),
        (payload[:-1], "damaged"),
        (b"EDDYRAW\2" + payload[8:], "upgrade"),
    ):
        with pytest.raises(FrameError, match=words):
            Frame.decode(bad)


@pytest.mark.parametrize("seed", range(10))
def test_lost_repeated_and_shuffled_frames_come_out_once_in_order(seed, monkeypatch):
    monkeypatch.setattr(reorder, "MAX_HELD_BYTES", 300)
    dice, order = random.Random(seed), begun(1)
    for _ in range(60):
        first = dice.randrange(200)
        order.add(frame(first, min(200, first + dice.randrange(1, 9))))
    order.announce(A, 200)
    while request := order.next_request("x"):
        order.answer(request, frame(request.first, min(request.end, request.first + 5)))
    assert drained(order) == list(frame(1, 200).chunks)
    assert order.tally.gaps == 0 < order.tally.repeated_chunks


@pytest.mark.parametrize("is_answered", [True, False])
def test_what_cannot_be_had_is_counted_and_cut(is_answered):
    order = begun(3)
    order.add(frame(8, 9))
    assert drained(order) == []
    order.answer(order.next_request("x"), Frame(A, 20)) if is_answered else order.skip_gap()
    assert drained(order) == [Chunk(1002, b"", CUT), *frame(8, 9).chunks]
    assert order.tally == Tally(gaps=1, lost_chunks=5)


def test_a_wiped_box_is_not_taken_for_repeats():
    order = begun(5)
    order.add(frame(0, 2, B))
    order.add(frame(4, 5))
    assert drained(order) == [Chunk(1004, b"", CUT), *frame(0, 2, B).chunks]
    assert order.tally == Tally(repeated_chunks=1, gaps=1)


def test_a_box_put_back_from_a_copy_is_followed_by_time():
    order, again = begun(5), frame(2, 4, from_ns=9000)
    order.add(again)
    assert order.next_request("x").after_ns == 1004
    order.answer(order.next_request("x"), again)
    assert drained(order) == [Chunk(1004, b"", CUT), *again.chunks]


def test_the_store_keeps_the_newest_under_its_cap(tmp_path):
    store = Store(tmp_path / "s", 300_000)
    for first in range(0, 400, 40):
        save(store, *(frame(n, n + 1, size=3000) for n in range(first, first + 40)))
    store.close()
    assert (tmp_path / "s").stat().st_size < 400_000
    store = Store(tmp_path / "s", 300_000)
    assert store.progress("one") == Progress("one", A, 400)
    assert 300 < store.read("one", 0).first < 370
    assert store.read("one", 398) == frame(398, 400, size=3000)
    assert store.number_after("one", 1390) == (391, True)
    assert store.number_after("one", 1001) == (store.read("one", 0).first, False)
    store.close()


def test_what_a_full_disk_refuses_is_served_and_saved_later(tmp_path):
    store = Store(tmp_path / "s", 10**9)
    store._db.execute("PRAGMA max_page_count = 1")
    save(store, frame(0, 2, size=20_000))
    assert "disk" in store.error
    assert store.read("one", 0) == frame(0, 2, size=20_000)
    store._db.execute("PRAGMA max_page_count = 1000")
    save(store, frame(2, 3))
    store.close()
    store = Store(tmp_path / "s", 10**9)
    assert store.read("one", 0).end == 3
    store.close()


def test_a_newer_store_is_refused(tmp_path):
    Store(tmp_path / "s", 10**6).close()
    db = sqlite3.connect(tmp_path / "s")
    db.execute("PRAGMA user_version = 2")
    db.close()
    with pytest.raises(JournalError, match="format 2"):
        Store(tmp_path / "s", 10**6)
