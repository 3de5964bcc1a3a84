"""Turns any source into a link, an edge box's `mqtt://` one included."""

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, cast
from urllib.parse import urlsplit

from msgspec.structs import replace

from drivers.links import Link, SourceError, open_link
from drivers.links.files import FilesLink
from monitor.archive.reader import index_of
from monitor.archive.segments import Event, raw_folder, segments_in
from monitor.config.delivery import Mqtt
from monitor.config.destinations import mqtt_settings
from monitor.config.site import Site
from monitor.errors import InputError
from streaming import MqttSettings

if TYPE_CHECKING:
    from monitor.runtime.links.relay import RelayLink

_RELAYED = re.compile(r"(?i)\s*mqtts?://")
_PARTS = re.compile(r"(\w+://[^/]*)/([\w.-]+)/([\w.-]+)/?", re.ASCII)
# How far back a monitor without an archive begins, where the site file gives no window.
_USUAL_WINDOW_S = 300.0


def is_relayed(source: str) -> bool:
    return bool(_RELAYED.match(source))


def as_relay(link: Link) -> "RelayLink | None":
    """Return the link if it is relayed. `isinstance` would import the relay where no link needs it."""
    return cast("RelayLink", link) if link.relayed else None


def link_to(source: str, site: Site | None = None, name: str | None = None) -> Link:
    """A relayed link uses the login of `site`, and with `name` it resumes where that source's archive ends."""
    if not is_relayed(source):
        try:
            return open_link(source)
        except SourceError as error:
            raise InputError(str(error)) from None
    parts = _PARTS.fullmatch(source.strip())
    if parts is None:
        # Do not quote the source, which may hold a password.
        raise InputError(
            "an MQTT source names a site and an instrument: write mqtt://HOST:1883/SITE/INSTRUMENT"
        )
    from monitor.runtime.links.relay import RelayLink

    settings = _settings(parts[1], site.mqtt if site else None)
    if site is None or name is None:
        return RelayLink(settings, parts[2], parts[3])
    after_ns = _last_archived_ns(raw_folder(site.data, name)) if site.data else None
    return RelayLink(settings, parts[2], parts[3], after_ns, site.instruments[name].window or _USUAL_WINDOW_S)


def recording_paths(source: str) -> list[Path]:
    """The file of a recording, or the files of a deployment in order. Raises `InputError` for anything else."""
    link = link_to(source)
    if link.live:
        raise InputError(f"{link.name} is a live link, not a recording: use `eddywatch run`")
    names = link.paths if isinstance(link, FilesLink) else (link.name,)
    for name in (name for name in names if not Path(name).exists()):
        raise InputError(f"the file {name} does not exist: check the path")
    return [Path(name) for name in names]


def _settings(url: str, table: Mqtt | None) -> MqttSettings:
    """The settings for a source's broker. The site's login is used only if that is the site's own broker."""
    settings, own = mqtt_settings(Mqtt(url=url)), mqtt_settings(table)
    assert settings
    if table and own and _address(own) == _address(settings):
        if urlsplit(url).username is None:
            return own
        certificates = replace(table, url=url, username=None, password_env=None, password_file=None)
        return mqtt_settings(certificates) or settings
    return settings


def _address(settings: MqttSettings) -> tuple[str, str | None, int]:
    url = urlsplit(settings.url)
    return url.scheme, url.hostname, url.port or (8883 if url.scheme == "mqtts" else 1883)


def _last_archived_ns(folder: Path) -> int | None:
    """The last arrival in the archive. No separate cursor is kept, since a kill could put it out of step."""
    for segment in reversed(segments_in(folder)):
        with suppress(OSError):
            records = index_of(segment)
            if len(times_ns := records["time_ns"][records["event"] < Event.CUT]):
                return int(times_ns[-1])
    return None
