"""The HOST:PORT of a network source."""

import re

from drivers.links.link import LinkError, SourceError, system_message


def parse_address(scheme: str, target: str, example: str) -> tuple[str, int]:
    # The errors do not quote the target, since a mistyped URL may hold a password.
    if "@" in target:
        raise SourceError(f"{scheme}:// takes no user name or password; write it as {example}")
    address = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+))(?::(\w*))?/?", target)
    if address is None:
        raise SourceError(f"{scheme}:// needs a host and a port and nothing else; write it as {example}")
    host, port = address[1] or address[2], address[3]
    if not port:
        raise SourceError(f"the source at {host} has no port number; add it, as in {example}")
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 65536:
        raise SourceError(f"the port of {host} is not a number from 1 to 65535; write it as {example}")
    return host, int(port)


def url_of(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def cannot_bind(name: str, error: Exception) -> LinkError:
    return LinkError(
        f"cannot listen on {name}: {system_message(error)}; "
        "give a free port and an address of this machine (0.0.0.0 for all), not the instrument's",
        missing=True,
    )
