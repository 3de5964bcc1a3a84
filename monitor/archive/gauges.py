"""A gauge's settings in its raw archive. They take the place of an instrument's configuration records."""

import msgspec

from monitor.archive.reader import archived, configuration_before
from monitor.config.loads import Load


class _Configuration(msgspec.Struct):
    load: Load


def gauge_configuration(config: Load) -> bytes:
    """One line of JSON. The source is left out, since an address can hold a secret."""
    return msgspec.json.encode(_Configuration(msgspec.structs.replace(config, source=None))) + b"\n"


def maybe_gauge(source: str) -> Load | None:
    """If `source` is a gauge's archive, the settings that it was last written with, to replay it."""
    try:
        found = msgspec.json.decode(configuration_before(archived(source)[-1]), type=_Configuration)
    except (IndexError, OSError, ValueError):
        return None
    return msgspec.structs.replace(found.load, source=source)
