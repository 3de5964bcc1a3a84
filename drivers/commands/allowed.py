"""The allow-list of commands. Nothing else can be sent to an instrument.

Nothing here erases a recorder, stores settings, programs a deployment or powers down.
"""

import re

from drivers.commands.errors import CommandError

_NORTEK_BREAK = "@@@@@@|K1W%!Q"
# Commands that are sent without a line ending.
_BARE = {
    "signature": _NORTEK_BREAK,
    "nortek": _NORTEK_BREAK + "|MC|GA|RC|ST",
    "vectrino": _NORTEK_BREAK + "|MC|GA|ST",
    "rdi": "===",
}
# Commands that are sent with the family's line ending.
_LINES = {
    "signature": r"|K1W%!Q|BBPWAKEUP|INQ|MC|START|GET(ALL|ERROR|CLOCKSTR)"
    r"|SETCLOCK,YEAR=\d{4},MONTH=\d\d?,DAY=\d\d?,HOUR=\d\d?,MINUTE=\d\d?,SECOND=\d\d?",
    "rdi": r"|CS|(CF|EX|WP|WN|WS|WF|WV|TE|TP|TS|ZP)\?|CF111[01]{2,3}|PD0|CL0|TC0|EX00000|WP1|ZP1"
    r"|WD(111100000|1111000011)|W[NSFV]\d{1,4}|TE\d\d:\d\d:\d\d\.\d\d|TP00:00\.00"
    r"|TS\d\d/\d\d/\d\d,\d\d:\d\d:\d\d",
}
_ENDINGS = {"signature": b"\r\n", "rdi": b"\r"}
# Matches the hex digits of a BCD clock: minute, second, day, hour, year and month.
_CLASSIC_CLOCK = re.compile(r"([0-5]\d){2}[0-3]\d[0-2]\d\d\d[01]\d")
# Screens login answers: a Signature command changes state only if it has arguments or one of these words.
_HARMFUL_AS_COMMAND = re.compile(",|ERASE|FORMAT|FWRITE|SAVE|DEPLOY|POWERDOWN|SETDEFAULT")


def permit(family: str, command: str, *, line: bool = False, clock: bytes = b"") -> bytes:
    """Check a command against the allow-list, and return its bytes as checked: upper case, without spaces.

    line: add the line ending. clock: the six bytes that follow a classic instrument's SC.
    """
    plain = command.replace(" ", "").upper()
    if command.isascii() and command.isprintable():
        if clock:
            if (family, plain, line) == ("nortek", "SC", False) and _CLASSIC_CLOCK.fullmatch(clock.hex()):
                return b"SC" + clock
        elif (pattern := (_LINES if line else _BARE).get(family)) and re.fullmatch(pattern, plain):
            return plain.encode() + (_ENDINGS[family] if line else b"")
    raise CommandError(
        f"{command[:40]!r} is not on the list of safe commands; use the maker's program for it"
    )


def permit_login(family: str, answer: str) -> bytes:
    """Return a user name or password as bytes, refusing one that would do harm if read as a command."""
    if family != "signature":
        raise CommandError("only a Signature has a login; leave the password out")
    if not (answer.isascii() and answer.isprintable()) or _HARMFUL_AS_COMMAND.search(
        answer.replace(" ", "").upper()
    ):
        raise CommandError(
            "the password could be taken for a command; on the instrument's web page, choose one "
            "in plain ASCII with no comma and no word such as ERASE or SAVE"
        )
    return answer.encode() + _ENDINGS[family]
