"""One message, as every destination sees it."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any
from urllib.parse import quote

import orjson

SCHEMA = 1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rfc3339(time_ns: int) -> str:
    """Format as UTC to the microsecond, at a fixed length so that text order is time order."""
    seconds, microseconds = divmod(time_ns // 1000, 1_000_000)
    return f"{_second(seconds)}.{microseconds:06}Z"


@lru_cache(maxsize=64)
def _second(seconds: int) -> str:
    return (_EPOCH + timedelta(seconds=int(seconds))).isoformat().removesuffix("+00:00")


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

    @property
    def payload(self) -> bytes:
        # Cache by hand: before Python 3.12, `cached_property` has one lock for all instances and threads.
        if (payload := self.__dict__.get("_payload")) is None:
            payload = self.__dict__["_payload"] = self._encoded()
        return payload

    def _encoded(self) -> bytes:
        envelope = {
            "schema": SCHEMA,
            "kind": self.kind,
            "site": self.site,
            "instrument": self.instrument,
            "time": rfc3339(self.time_ns),
        }
        return orjson.dumps(envelope | self.body, option=orjson.OPT_SERIALIZE_NUMPY)
