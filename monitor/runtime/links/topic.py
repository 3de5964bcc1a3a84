"""A load's MQTT topic, with the states of a link."""

import logging
import time
from collections.abc import Callable

from monitor.archive.segments import Arrival
from monitor.config.loads import Load
from monitor.signals.readings import MAX_PAYLOAD_BYTES
from streaming import MqttSettings
from streaming.inbox import listen

log = logging.getLogger(__name__)


class Subscription:
    def __init__(
        self,
        name: str,
        broker: MqttSettings,
        config: Load,
        heard: Callable[[Arrival], None],
        is_full: Callable[[], bool],
    ) -> None:
        """A broker cannot be made to wait, so messages that come while `is_full` are counted as `lost`."""
        self.state = "connecting"
        self.error: str | None = None
        self.drops = self.lost = 0
        self._name, self._broker, self._config = name, broker, config
        self._heard, self._is_full = heard, is_full
        self._heard_s = time.monotonic()

    async def run(self) -> None:
        """Until cancelled."""
        async for _, payload in listen(self._broker, [self._config.topic or ""], self._change):
            self.state, self.error, self._heard_s = "up", None, time.monotonic()
            if self._is_full():
                self.lost += 1
            else:
                self._heard(Arrival(time.time_ns(), payload[: MAX_PAYLOAD_BYTES + 1]))

    def check_silence(self, period_s: float | None) -> None:
        if self.state == "up" and time.monotonic() - self._heard_s > self._config.timeout:
            self.state = "silent"
            self.error = (
                f"nothing comes on {self._config.topic}: check the gauge, and the broker's access list"
            )
            log.warning("%s: %s", self._name, self.error)

    def _change(self, error: str | None) -> None:
        self.drops += bool(error) and self.state in ("up", "silent")
        self.state, self.error, self._heard_s = "down" if error else "up", error, time.monotonic()
