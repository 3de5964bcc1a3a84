"""The command interface of a Workhorse or Sentinel V. It accepts only single pings in beam coordinates."""

import re
from dataclasses import replace
from typing import Any

from drivers import make_encoder
from monitor.simulator.consoles.unit import Console, Unit

_UNKNOWN, _OUT_OF_BOUNDS = "ERR 010:  UNRECOGNIZED COMMAND", "ERR 045: PARAMETER OUT OF BOUNDS"
_CLOCKS = {"TS": "%y/%m/%d,%H:%M:%S", "TT": "%Y/%m/%d,%H:%M:%S"}
# Settings that are only stored (WV also sets the ambiguity velocity): the default, and the accepted values.
_SHARED = {
    "EX": ("00000", "00000"),
    "EZ": ("1111101", "[0-3]{7}"),
    "WP": ("00001", "0*1"),
    "WV": ("175", r"0*([2-9]|[1-9]\d|[1-6]\d\d|700)"),
    "TP": ("00:00.00", r"\d\d:\d\d\.\d\d"),
}
_WORKHORSE = _SHARED | {
    "CF": ("11111", "1111[01]"),
    "WD": ("111100000", "[01]{9}"),
    "PD": ("0", "0"),
    "CL": ("1", "[01]"),
    "TC": ("0", "0"),
}
_SENTINEL = _SHARED | {"CF": ("111110", "111[01]{3}"), "WD": ("1111000011", "[01]{10}")}


class RdiConsole(Console):
    def __init__(self, unit: Unit) -> None:
        super().__init__(unit)
        self._is_sentinel = unit.instrument.model == "sentinel-v"
        self._plain = _SENTINEL if self._is_sentinel else _WORKHORSE

    def _answer(self, typed: str) -> str | None:
        unit = self._unit
        if typed.endswith("===") or (self._is_sentinel and typed.upper().endswith(("+++", "CSTOP\r"))):
            unit.enter("command")
            name = "SentinelV" if self._is_sentinel else "[BREAK Wakeup A]\r\nWorkHorse Broadband ADCP"
            return f"\r\n{name}\r\n>"
        if unit.mode == "measuring" or not typed.endswith("\r"):
            return None
        line = "".join(typed.split()).upper()
        if line == "CS" and unit.is_recorder_full and (self._value_of("CF") or "")[4] == "1":
            return typed + "\nRECORDER NOT READY\r\n>"
        if line == "CS":
            unit.enter("measuring")
            return typed + "\n" + ">" * self._is_sentinel
        reply = self._execute(line[:2], line[2:]) if line else ""
        return typed + "\n" + (reply and reply + "\r\n") + ">"

    def _execute(self, name: str, value: str) -> str:
        unit = self._unit
        if (current := self._value_of(name)) is None:
            return _UNKNOWN
        if value == "?":
            return f"{name} = {current} ----- virtual"
        if name in _CLOCKS:
            return "" if unit.clock.set(value, _CLOCKS[name]) else _OUT_OF_BOUNDS
        if name in self._plain:
            if not re.fullmatch(self._plain[name][1], value):
                return _OUT_OF_BOUNDS
            unit.settings[name] = value
            if name == "WV" and unit.head.ambiguity_m_s:
                unit.head = replace(unit.head, ambiguity_m_s=int(value) / 100)
            return ""
        try:
            head = replace(unit.head, **_head_change(name, value))
            make_encoder(unit.instrument.model, head)
        except (ValueError, ZeroDivisionError, OverflowError):
            return _OUT_OF_BOUNDS
        unit.head = head
        return ""

    def _value_of(self, name: str) -> str | None:
        unit, head = self._unit, self._unit.head
        if name in self._plain:
            return unit.settings.get(name, self._plain[name][0])
        if name == "TS" or (name == "TT" and not self._is_sentinel):
            return unit.clock.text(_CLOCKS[name])
        minutes, seconds = divmod(round(1 / head.rate_hz, 2), 60)
        return {
            "WN": f"{head.cells:03}",
            "WS": f"{head.cell_size_m * 100:04.0f}",
            "WF": f"{head.blanking_m * 100:04.0f}",
            "TE": f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:05.2f}",
            "ZP": str(int(head.vertical_beam)) if self._is_sentinel else None,
        }.get(name)


def _head_change(name: str, value: str) -> dict[str, Any]:
    if name == "TE":
        hours, minutes, seconds = map(float, value.split(":"))
        return {"rate_hz": 1 / (3600 * hours + 60 * minutes + seconds)}
    if name == "ZP":
        return {"vertical_beam": bool(["0", "1"].index(value))}
    if name == "WN":
        return {"cells": int(value)}
    return {"cell_size_m" if name == "WS" else "blanking_m": int(value) / 100}
