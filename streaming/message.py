"""One message, as every destination sees it."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any
from urllib.parse import quote

import orjson

SCHEMA = 1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rfc3339(time_ns: int) -> str:
    """UTC to the microsecond, always of the same length, so that text order is time order."""
    moment = _EPOCH + timedelta(microseconds=time_ns // 1000)
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def _topic_level(name: str) -> str:
    return "".join(c if c.isprintable() and c not in "/+#%" else quote(c, safe="") for c in name)


@dataclass(frozen=True, eq=False)
class Message:
    """`body` may hold C-contiguous NumPy arrays; NaN and infinity in it are sent as null."""

    kind: str
    site: str
    instrument: str
    time_ns: int
    body: dict[str, Any]

    @property
    def topic(self) -> str:
        topic = f"eddywatch/{self.site}/{self.instrument}/{self.kind}"
        return f"{topic}/{_topic_level(self.body['name'])}" if self.kind == "state" else topic

    @cached_property
    def payload(self) -> bytes:
        envelope = {
            "schema": SCHEMA,
            "kind": self.kind,
            "site": self.site,
            "instrument": self.instrument,
            "time": rfc3339(self.time_ns),
        }
        return orjson.dumps(envelope | self.body, option=orjson.OPT_SERIALIZE_NUMPY)
