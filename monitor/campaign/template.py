"""A site file with one instrument, as the template for any number of recordings."""

from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from monitor.config.load import site_from_sources
from monitor.config.site import Rotor, Site


def for_each_source(site: Site, sources: Sequence[str]) -> Site:
    """Copy the site's one instrument for each source. The rotors and rules that named it then hold for all."""
    ((name, template),) = site.instruments.items()
    named = site_from_sources(sources, taken=site.loads).instruments

    def for_all(rotor: Rotor) -> Rotor:
        return replace(rotor, instruments=())

    def widened(test: Any) -> Any:
        return replace(test, instrument=None) if test.instrument == name else test

    return replace(
        site,
        instruments={new: replace(template, source=each.source) for new, each in named.items()},
        rotor=for_all(site.rotor) if site.rotor else None,
        rotors={key: for_all(rotor) for key, rotor in site.rotors.items()},
        alerts=tuple(replace(widened(each), when=tuple(map(widened, each.when))) for each in site.alerts),
    )
