"""The table of formats. It names their code, so that only a format in use is ever imported."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from drivers.heads import Encoder, Head


@dataclass(frozen=True)
class Format:
    name: str
    # The package, relative to drivers.formats, that has the modules `decoder` and `encoder`.
    package: str
    # Bytes that make the format worth trying. Only its checksums confirm it.
    clue: re.Pattern[bytes]
    decoder: str
    encoders_by_model: Mapping[str, str]

    def load(self, module: str, name: str) -> Any:
        return getattr(import_module(f"drivers.formats.{self.package}.{module}"), name)


LONGEST_CLUE_BYTES = 32
FORMATS = (
    Format(
        "ad2cp",
        "nortek.ad2cp",
        re.compile(rb"\xa5[\x0a\x0c][\x15-\x30\xa0\xc0\xc8][\x00-\x3f]"),
        "Ad2cpDecoder",
        {"signature": "SignatureEncoder"},
    ),
    Format(
        "pd0",
        "rdi",
        re.compile(rb"\x7f[\x7f\x79]...[\x01-\xff].[\x00-\x02]", re.DOTALL),
        "Pd0Decoder",
        {"workhorse": "WorkhorseEncoder", "sentinel-v": "SentinelEncoder"},
    ),
    Format(
        "vectrino",
        "nortek.vectrino",
        re.compile(rb"\xa5(?:\x05\x18\x00VNO|\x50\x15\x00|\x51.{20}\xa5\x51)", re.DOTALL),
        "VectrinoDecoder",
        {"vectrino": "VectrinoEncoder"},
    ),
    Format(
        "nortek-classic",
        "nortek.classic",
        re.compile(
            rb"\xa5(?:\x05\x18\x00(?!VNO)...|\x11\x0e\x00|\x12\x15\x00|\x30\x0c\x00|\x31\x1e\x00"
            rb"|\x10.{22}\xa5[\x10\x71]"
            # A profile, known by its length and the digits of its clock.
            rb"|[\x01\x20\x21\x24\x2a].[\x00-\x08][\x00-\x59]{2}[\x00-\x31][\x00-\x23].[\x00-\x12])",
            re.DOTALL,
        ),
        "ClassicDecoder",
        {"vector": "VectorEncoder", "awac": "AwacEncoder"},
    ),
)


def make_encoder(model: str, head: Head) -> Encoder:
    """Return a virtual instrument's encoder. ValueError for an unknown model, or a head that it cannot be."""
    for entry in FORMATS:
        if model in entry.encoders_by_model:
            encoder: Encoder = entry.load("encoder", entry.encoders_by_model[model])(head)
            return encoder
    known = ", ".join(name for entry in FORMATS for name in entry.encoders_by_model)
    raise ValueError(f"unknown model {model!r}: choose one of {known}")
