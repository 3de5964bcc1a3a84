"""Delivers messages to the journal, MQTT, InfluxDB and hooks, and relays raw bytes from an edge box."""

from streaming.broker import embedded_broker
from streaming.database import JournalError
from streaming.journal import Journal
from streaming.message import Message, rfc3339
from streaming.outbox import Outbox
from streaming.settings import InfluxSettings, MqttSettings

__all__ = [
    "InfluxSettings",
    "Journal",
    "JournalError",
    "Message",
    "MqttSettings",
    "Outbox",
    "embedded_broker",
    "rfc3339",
]
