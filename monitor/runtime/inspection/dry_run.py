"""For `inspect`: runs the pings through the monitor with no site file, to learn whether they give results."""

from msgspec.structs import replace

from drivers import Pings
from monitor.config.site import Instrument, Site
from monitor.config.values import HOP_IS_WINDOW
from monitor.pipeline.instrument import InstrumentPipeline
from monitor.pipeline.nulls import Nulls
from monitor.pipeline.series import Output
from monitor.pipeline.window import Window
from monitor.stats.window import analyse

_NAME = "source"
# These flags are not reported again, since the survey warns of them from the set-up.
_KNOWN_BEFORE = ("mean_only", "setup_incomplete")
# These flags are ignored on a live link, whose few seconds of pings would raise them falsely.
_NEEDS_A_WINDOW = ("few_pings", "gaps", "short_bursts", "noise_unresolved", "negative_variance", "slack")


class Trial:
    def __init__(self, is_live: bool, config: Instrument | None = None) -> None:
        site = Site(instruments={_NAME: replace(config or Instrument(source=""), hop=HOP_IS_WINDOW)})
        self._pipeline = InstrumentPipeline(site, _NAME, kinds=("stats",), logs_restarts=False)
        self._skipped = _KNOWN_BEFORE + _NEEDS_A_WINDOW * is_live
        # By series.
        self._nulls: dict[str, Nulls] = {}

    def add(self, pings: Pings) -> None:
        """Process the pings, unless their series has already given every result that it can."""
        setup = pings.setup
        loss = self._nulls.setdefault(setup.series, Nulls()).loss
        if loss and not (setup.mean_only_reason and loss != "velocity"):
            self._judge(self._pipeline.accept([pings]))

    def warnings(self) -> list[str]:
        """Call once, after the last pings."""
        self._judge(self._pipeline.cut(is_end=True))
        setups = {setup.series: setup for setup in self._pipeline.setups.values()}
        found = [self._pipeline.refusal] if self._pipeline.refusal else []
        for series, nulls in self._nulls.items():
            if lines := nulls.explain(setups.get(series), self._skipped):
                found.append("\n".join([f"Series {series}: " * bool(series) + lines[0], *lines[1:]]))
        return found

    def _judge(self, outputs: list[Output]) -> None:
        for window in (each for each in outputs if isinstance(each, Window)):
            if (nulls := self._nulls[window.plan.setup.series]).loss:
                nulls.add(analyse(window)[1]["stats"])
