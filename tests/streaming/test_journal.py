import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from streaming import Journal, JournalError, Outbox
from tests.streaming.samples import SECOND_NS, START_NS, eventually, message, warnings


def alter(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def test_history_selects_and_orders_by_time(tmp_path):
    with Journal(tmp_path / "new" / "j") as journal:
        journal.append([message("stats", n) for n in (3, 1, 2, 0)] + [message("stats", 9, "down")])

        def seconds(*arguments, **filters):
            return [each["n"] for each in journal.history("stats", *arguments, **filters)]

        assert seconds() == [0, 1, 2, 3, 9]
        assert seconds("up", limit=2) == [2, 3]
        assert seconds(start_ns=START_NS + SECOND_NS, end_ns=START_NS + 3 * SECOND_NS) == [1, 2]


def test_a_repeated_window_shows_once_but_simultaneous_alerts_all_show(tmp_path):
    with Journal(tmp_path / "j") as journal:
        journal.append([message(kind, name=name) for kind in ("stats", "alert") for name in "ab"])
        assert [each["name"] for each in journal.history("stats")] == ["b"]
        assert [each["name"] for each in journal.history("alert")] == ["a", "b"]


def test_another_process_reads_beside_the_writer(tmp_path):
    path = tmp_path / "tank #2 é?" / "j"
    code = (
        "import streaming as s, sys; print(s.Journal(sys.argv[1], read_only=True).history('stats')[0]['n'])"
    )
    with Journal(path) as journal:
        journal.append([message("stats", 7)])
        assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "7"
    with Journal(path, read_only=True) as reader, pytest.raises(JournalError, match="cannot write"):
        reader.append([message("stats")])


def test_files_that_cannot_be_used_are_refused_and_left_alone(tmp_path):
    Journal(tmp_path / "newer").close()
    alter(tmp_path / "newer", "PRAGMA user_version = 99")
    alter(tmp_path / "foreign", "CREATE TABLE other (x)")
    (tmp_path / "text").write_text("notes " * 100)
    for name, cause in {
        "newer": "format 99.*upgrade",
        "foreign": "not an Eddy",
        "text": "cannot open",
    }.items():
        before = (tmp_path / name).read_bytes()
        with pytest.raises(JournalError, match=cause):
            Journal(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(JournalError, match="no journal"):
        Journal(tmp_path / "absent", read_only=True)


def test_cursors_are_separate_and_a_damaged_row_blocks_nothing(tmp_path):
    with Journal(tmp_path / "j") as journal:
        journal.append([message("stats", n) for n in range(3)])
        assert journal.enrol("a", ["stats"], from_start=True) == ([(0, 3)], 3)
        assert journal.enrol("b", ["stats"], from_start=False) == ([], 0)
        journal.advance({"a": (3, [(1, 3)])})
    alter(tmp_path / "j", "UPDATE messages SET zlib_json = x'00' WHERE position = 2")
    with Journal(tmp_path / "j") as journal:
        assert journal.enrol("a", ["stats"], from_start=True) == ([(1, 3)], 2)
        payloads = [entry.payload for entry in journal.read((1, 3), ["stats"], 9)]
        assert payloads == [None, message("stats", 2).payload]


async def test_leaving_stores_each_message_as_it_was_when_posted(tmp_path):
    speed = np.zeros(1)
    async with Outbox("bay", ["up"], tmp_path / "j") as outbox:
        for n in range(600):
            speed[0] = n
            outbox.post(message("stats", n, speed=speed))
    with Journal(tmp_path / "j") as journal:
        assert [each["speed"] for each in journal.history("stats")] == [[n] for n in range(600)]


async def test_a_journal_that_cannot_be_written_is_reported_and_catches_up(caplog):
    async with Outbox("bay", ["up"]) as outbox:
        alter(outbox.journal_path, "ALTER TABLE messages RENAME TO away")
        outbox.post(message("stats"))
        await eventually(lambda: outbox.health()["journal"]["error"])
        alter(outbox.journal_path, "ALTER TABLE away RENAME TO messages")
        assert await outbox.drain(20)
        assert not any(outbox.health()["journal"].values())
    assert len(warnings(caplog)) == 1
    assert not outbox.journal_path.parent.exists()
