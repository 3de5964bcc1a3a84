"""How the disk bounds raw bytes, how many days fit, and the warning before any are deleted."""

import random
import shutil
import zlib

import pytest

from monitor import load_site
from monitor.alerts.built_in import all_rules
from monitor.archive.losses import RawLosses
from monitor.archive.segments import Arrival
from monitor.archive.writer import Archive
from monitor.campaign.stored_journal import missing_notes
from monitor.runtime.dispatch import modbus_server
from monitor.runtime.inspection.storage_check import DataRate, describe_storage
from streaming import Journal, Message
from streaming.relay.frames import Chunk, Frame
from streaming.relay.store import Entry, Store
from tests.streaming.test_storage import small_disk  # noqa: F401

RELEASED_RULES = ["link_down", "data_stale", "poor_quality", "tilt", "clock_offset", "backlog", "disk_full"]


def site_with(folder, keys="", rules=()):
    alerts = "".join(f'[[alerts]]\nname = "{name}"\nmetric = "flow.speed"\nabove = 2\n' for name in rules)
    source = 'instruments.one.source = "tcp://127.0.0.1:1"\nmodbus.listen = "127.0.0.1:5020"'
    (folder / "site.toml").write_text(f"{source}\n{keys}\n{alerts}")
    return load_site(folder / "site.toml")


def test_without_a_cap_the_archive_leaves_the_reserve_and_records_what_it_deleted(small_disk):  # noqa: F811
    with Archive(small_disk, ["one"], None, lambda: 1_000_000) as archive:
        for n in range(300):
            archive.writers["one"].add(Arrival(n, bytes(10_000)))
    health = archive.health("one")
    assert (health["error"], health["lost_bytes"]) == (None, 0)
    assert shutil.disk_usage(small_disk).free == pytest.approx(1_150_000, abs=250_000)
    (loss,) = RawLosses(small_disk, "one").losses
    assert loss.bytes + health["bytes"] == pytest.approx(3_000_000, rel=0.005)
    with Journal(small_disk / "journal.sqlite") as journal:
        (note,) = missing_notes(journal, "one-average", None, None)
    assert "MB of raw bytes" in note


def test_without_a_cap_the_edges_store_leaves_the_reserve(small_disk):  # noqa: F811
    store = Store(small_disk / "s", None, 1_200_000)
    store._db.execute("PRAGMA wal_autocheckpoint = 20")
    progress = store.progress("one")
    for n in range(150):
        chunk = Chunk(n, random.Random(n).randbytes(20_000), 0)
        store.save([Entry(progress, [Frame(progress.stream, n, (chunk,))], {})])
    assert store.error is None
    assert 100 < store.read("one", 0).first < 130
    store.close()


def test_the_days_left_follow_the_rate_of_arrival(tmp_path, monkeypatch):
    now_s = 0.0
    monkeypatch.setattr("monitor.archive.writer.time.monotonic", lambda: now_s)
    archive = Archive(tmp_path, ["one"], 12_000_000)
    archive.writers["one"].add(Arrival(0, bytes(100_000 - 16)))
    assert archive.health("one")["days_fit"] is None
    now_s = 3600.0
    assert (archive.health("one")["bytes_per_day"], archive.health("one")["days_fit"]) == (2_400_000, 5)


def test_check_says_how_many_days_fit_and_warns_of_few(tmp_path):
    rate = DataRate.of(bytes_per_ping=984, rate_hz=1, cells=10, window_s=300)
    found = describe_storage(site_with(tmp_path, "storage.archive_gb = 0.1728"), tmp_path, [rate])
    assert "2 days fit, at 86 MB a day" in found
    assert "warning: the oldest data will be deleted in 2 days" in found


@pytest.mark.parametrize(
    ("uptime_s", "archive_days", "journal_days", "fires"),
    [(90, 6.9, None, True), (90, 30, 2, True), (90, 7.1, None, False), (5, 3, None, False), (5, 0, 9, True)],
)
def test_the_warning_fires_a_week_ahead(tmp_path, uptime_s, archive_days, journal_days, fires):
    (check,) = (rule.check for rule in all_rules(site_with(tmp_path)) if rule.name == "storage_low")
    status = {"archive": {"days_left": archive_days}, "delivery": {"journal": {"days_left": journal_days}}}
    assert check.judge(check.read(status | {"uptime_s": uptime_s})) is fires


@pytest.mark.parametrize(
    ("own", "bit"), [(["fast"], 8), (["storage_low", "fast"], 7), ([f"r{n}" for n in range(121)], None)]
)
def test_the_warning_moves_no_modbus_bit(tmp_path, own, bit):
    site = site_with(tmp_path, rules=own)
    block = modbus_server(site.modbus, ["one"], all_rules(site))._blocks["one"]
    for name in ("storage_low", own[-1]):
        block.note(Message("state", "site", "one", 0, {"name": name, "state": "firing"}), 0)
    registers = block.registers(0)
    assert registers[1] == zlib.crc32(" ".join(["one", *RELEASED_RULES, *own]).encode()) & 0xFFFF
    firing = {n for n in range(128) if registers[70 + n // 16] >> n % 16 & 1}
    assert firing == {6 + len(own), bit} - {None}
