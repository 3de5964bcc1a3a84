"""A request to start, stop or edit a test point, as it comes over HTTP, MQTT or the command line."""

from typing import Annotated, Any, Literal

import msgspec

from monitor.config.values import Offset
from monitor.errors import InputError

_Text = Annotated[str, msgspec.Meta(max_length=200)]
# The keys that only some actions take. They are refused elsewhere, so that none is ignored in silence.
_EDIT_KEYS = {
    "start": ("x", "y", "z"),
    "stop": ("x", "y", "z"),
    "redo": ("start", "by"),
    "rename": ("start", "to"),
    "move": ("start", "x", "y", "z"),
    "exclude": ("start",),
    "include": ("start",),
}


class Request(msgspec.Struct, forbid_unknown_fields=True):
    action: Literal["start", "stop", "redo", "rename", "move", "exclude", "include"]
    name: _Text = ""
    x: Offset | None = None
    y: Offset | None = None
    z: Offset | None = None
    instrument: str | None = None
    # Part of the point's start time, which tells points of one name apart.
    start: _Text | None = None
    # The new name, for `rename`.
    to: _Text | None = None
    # The finished point that takes this one's place, for `redo`.
    by: _Text | None = None


def parse_request(given: Any) -> Request:
    """Return the checked request, with its names stripped. Raises `InputError`."""
    try:
        request = msgspec.convert(given, Request)
    except msgspec.ValidationError as error:
        raise InputError(
            f"not a request for a test point ({error}): give action, and to start name, x, y, z"
        ) from None
    for key in ("x", "y", "z", "start", "to", "by"):
        if getattr(request, key) is not None and key not in _EDIT_KEYS[request.action]:
            raise InputError(f"the action {request.action} takes no {key}: leave it out")
    if request.action != "stop":
        request.name = _one_line(request.name, "a test point needs a name of one line: give one")
    if request.action == "rename":
        request.to = _one_line(request.to or "", 'the new name must be one line: give it as "to"')
    if request.by is not None:
        request.by = _one_line(request.by, '"by" must be the name of a finished point: give one')
    if request.action == "move" and (request.x, request.y, request.z) == (None, None, None):
        raise InputError("a move needs a new position: give x, y or z")
    return request


def _one_line(name: str, complaint: str) -> str:
    if not name.strip() or not name.isprintable():
        raise InputError(complaint)
    return name.strip()
