"""The configuration text. Only the lines that decoding needs are kept, so licence keys go no further."""

import re
from dataclasses import dataclass, field

_WANTED = re.compile(r"ID|BEAMCFGLIST|GETUSER|GET(PLAN|BURST|AVG)1?")
_VOLATILE_KEYS = ("SR", "NS", "NB", "BT", "ICE")
_SETTING = re.compile(r'(\w+)=(?:"([^"]*)"|([^,]*))')
_NUMBER = re.compile(r"-?\d{1,9}(\.\d{0,9})?")


@dataclass(frozen=True)
class Configuration:
    """Settings by line and key. The line of beam 2 is named BEAM2."""

    lines: dict[str, dict[str, str]] = field(default_factory=dict)
    # True if recalled from an earlier run, in which case hints take precedence.
    recalled: bool = False

    @classmethod
    def parse(cls, text: bytes) -> "Configuration":
        lines = {}
        for line in text.decode("ascii", "replace").replace("\0", "").splitlines():
            name, _, rest = line.partition(",")
            if _WANTED.fullmatch(name):
                settings = {key: quoted or bare for key, quoted, bare in _SETTING.findall(rest)}
                lines["BEAM" + settings.get("BEAM", "") if name == "BEAMCFGLIST" else name] = settings
        return cls(lines)

    def text(self, line: str, key: str) -> str:
        return self.lines.get(line, {}).get(key, "")

    def number(self, line: str, key: str) -> float | None:
        text = self.text(line, key)
        return float(text) if _NUMBER.fullmatch(text) else None

    def has_burst_profiles(self) -> bool | None:
        """Whether the first plan's bursts hold the main profiles; None if the text does not say."""
        enabled = self.number("GETPLAN", "BURST")
        if enabled is None:
            return None
        if self.text("GETBURST", "CH") == "5" and self.number("GETPLAN", "AVG"):
            return False
        return bool(enabled) and not self.number("GETBURST", "DISV")

    def has_one_beam(self) -> bool | None:
        """Whether the first plan's bursts use a single beam; None if the text does not say."""
        beams = self.number("GETBURST", "NB")
        return beams == 1 if beams and self.number("GETPLAN", "BURST") else None

    def tracks(self, mode: str) -> bool:
        """Whether the pings of this line's mode come with bottom or ice track."""
        return bool(self.number(mode, "BT") or self.number(mode, "ICE"))

    def for_recall(self) -> "Configuration":
        """Return a copy without the keys that the records show and a new deployment may have changed."""
        return Configuration(
            {
                name: {key: value for key, value in settings.items() if key not in _VOLATILE_KEYS}
                for name, settings in self.lines.items()
            },
            recalled=True,
        )
