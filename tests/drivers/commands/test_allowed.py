import random
import re
from contextlib import suppress

import pytest

from drivers.commands import FAMILIES, CommandError, SinglePing
from drivers.commands.allowed import permit, permit_login
from tests.support.needs import ROOT

# From the makers' lists of what erases, stores, deploys, calibrates or powers down.
HARMFUL = {
    "signature": "ERASE,9999 FORMAT,9999 FWRITE SETDEFAULT,ALL SAVE,ALL DEPLOY POWERDOWN SETPLAN,SO=0 SETBURST",
    "nortek": "FO FO\x12\xd4\x1e\xef SR SD CC MI PD",
    "vectrino": "FO SR SD CC MI PD SC",
    "rdi": "REErAsE MEErAsE AZ AZ? AF AR CZ CK CR1 CB811 TF26/01/01,00:00:00",
}
SAFE = "START INQ MC GA ST RC SC CS CF? WN30 TS26/01/31,12:00:00 GETALL === @@@@@@ K1W%!Q"
SAFE += " SETCLOCK,YEAR=2026,MONTH=1,DAY=2,HOUR=3,MINUTE=4,SECOND=5"
GLUE = ["", "", " ", "\r", "\n", "\r\n", "\t", "\0", ";", ",", "\x08", "\x85", "\u2028", "ſ", "٣", "$PNOR,"]


def does_harm(family, sent):
    """Reads the bytes as the instrument would."""
    if family in ("nortek", "vectrino"):
        argument_bytes = 6 if family == "nortek" and sent.startswith(b"SC") else 0
        is_one_command = len(sent) == 2 + argument_bytes or sent in (b"@@@@@@", b"K1W%!Q")
        return not is_one_command or sent[:2].decode() in HARMFUL[family].split()
    lines = re.split(rb"[\r\n]+", sent.upper().replace(b" ", b"").strip())
    names = tuple(
        word.upper().partition(",")[0][: 2 if family == "rdi" else None] for word in HARMFUL[family].split()
    )
    return len(lines) > 1 or lines[0].decode().startswith(names)


@pytest.mark.parametrize("family", FAMILIES)
def test_nothing_harmful_passes_however_it_is_dressed(family):
    rng, n_passed = random.Random(family), 0
    words = [*SAFE.split(), *HARMFUL[family].split()]
    for _ in range(10_000):
        text = "".join(rng.choice(words) + rng.choice(GLUE) for _ in range(rng.choice([1, 1, 2, 3])))
        text = "".join(rng.choice([c, c.lower()]) + " " * (rng.random() < 0.1) for c in text)
        clock = rng.choice([b"", b"", rng.randbytes(6), b"\x01" * 6, b"\x01" * 6 + b"FO"])
        with suppress(CommandError):
            assert not does_harm(family, permit(family, text, line=rng.random() < 0.5, clock=clock)), text
            n_passed += 1
        with suppress(CommandError):
            sent = permit_login(family, text)
            assert not re.search(rb",|ERASE|FORMAT|FWRITE|SAVE|DEPLOY|POWERDOWN|[\r\n].*\S", sent.upper())
    assert n_passed > 20


def test_what_is_sent_is_the_form_that_was_checked():
    assert permit("rdi", " wn 30", line=True) == b"WN30\r"
    with pytest.raises(CommandError, match="not on the list"):
        permit("rdi", "WN30\rRE ErAsE", line=True)


def test_only_the_dialogue_and_the_login_write_to_the_link():
    sources = (ROOT / "drivers" / "commands").glob("*.py")
    writers = {path.name: path.read_text("utf-8").count(".write(") for path in sources}
    assert {name: n for name, n in writers.items() if n} == {"dialogue.py": 1, "login.py": 1}


@pytest.mark.parametrize(
    "bad", [{"cells": "30\rCK"}, {"cells": 2.5}, {"rate_hz": 0}, {"blank_m": float("nan")}]
)
def test_a_set_up_takes_only_numbers_in_range(bad):
    with pytest.raises(ValueError, match="give a number"):
        SinglePing(**bad)
