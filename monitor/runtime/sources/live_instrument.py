"""What a live instrument adds to a live source: its configuration records, and faults of its own."""

from drivers.links import Link
from monitor.archive.segments import suffix_for
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.runtime.sources.live import LiveSource
from monitor.runtime.sources.source import Services

_UNKNOWN_AFTER_BYTES = 2048


class LiveInstrument(LiveSource[InstrumentPipeline]):
    def __init__(
        self, pipeline: InstrumentPipeline, services: Services, link: Link, is_crowded: bool
    ) -> None:
        super().__init__(pipeline, services, link, pipeline.config, is_crowded)
        self._connection.report_to(pipeline.counters, self._recall)
        if self._writer:
            pipeline.decoder.recall(self._writer.configuration)

    def _recall(self, configuration: bytes) -> None:
        self.pipeline.decoder.recall(configuration)
        if self._writer:
            self._writer.configuration = configuration

    def _save_configuration(self) -> None:
        if self._writer and (setup := self.pipeline.setup):
            self._writer.configuration = self.pipeline.decoder.configuration or self._writer.configuration
            self._writer.suffix = suffix_for(setup.format, setup.model)

    def _has_unusable_frames(self) -> bool:
        # Frames that need a key of the site file give no pings, and the decoder reports them only once.
        return bool(self.pipeline.problem) and self._connection.is_past_greeting

    def _doubt(self) -> str | None:
        pipeline = self.pipeline
        if (
            pipeline.decoder.format is None
            and pipeline.counters.bytes > _UNKNOWN_AFTER_BYTES
            and self._is_settled
        ):
            return "the bytes are of no known format: check the baud rate with `eddywatch inspect`"
        return "the instrument repeats its last ping: restart it" if pipeline.is_stuck else super()._doubt()
