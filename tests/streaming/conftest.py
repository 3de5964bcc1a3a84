import pytest

from streaming.retry import Backoff
from tests.support.servers import InfluxDb, Mosquitto


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(Backoff, "FIRST_S", 0.02)
    monkeypatch.setattr(Backoff, "LONGEST_S", 0.05)
    monkeypatch.setattr("streaming.journal_writer.RETRY_S", 0.02)
    monkeypatch.setattr("streaming.influx.destination._GATHER_S", 0.02)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server


@pytest.fixture
def database(tmp_path):
    with InfluxDb(tmp_path) as server:
        yield server
