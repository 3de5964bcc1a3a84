"""The sites to replay, one after another."""

from collections.abc import Sequence

from monitor.campaign.replay import site_to_replay
from monitor.config.options import Options
from monitor.config.site import Site


def sites_to_replay(files: Sequence[str], config: str | None, options: Options) -> list[Site]:
    return [site_to_replay(files, config, options)]
