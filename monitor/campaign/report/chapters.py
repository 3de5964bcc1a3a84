"""Which sections a report has. A section is one function of a `Record`, in one of these lists."""

import numpy as np

from monitor.campaign.report import alerts, estimates, instrument, quality, spectra
from monitor.campaign.report.binning import mean
from monitor.campaign.report.blocks import Chapter, Figure, InsufficientData, counted, span, utc
from monitor.campaign.report.fatigue import sections as fatigue
from monitor.campaign.report.fatigue.gauge import gauge_chapter
from monitor.campaign.report.reading import read_once
from monitor.campaign.report.record import FULL_SHARE, Choices, Record, Section
from monitor.campaign.report.rotors import rotors_of
from monitor.campaign.report.site import extremes, history, intensity, occurrence, power, profiles
from monitor.campaign.report.site.headlines import headlines
from monitor.campaign.report.tank import points
from monitor.campaign.report.tank.sections import TANK
from monitor.campaign.results import Results

_FEW_RECORDS = 10

LOADS: list[Section] = [
    ("Load against speed", fatigue.by_speed),
    ("Through-life load and damage", fatigue.through_life),
    ("Load cycles", fatigue.cycles),
]
SITE: list[Section] = [
    ("Instrument and set-up", instrument.set_up),
    ("Flood and ebb", intensity.tide_table),
    ("By depth and time", history.pictures),
    ("Water level", history.water_level),
    ("Data return and quality control", quality.data_return),
    ("Tidal rose and alignment", occurrence.tidal_rose),
    ("Occurrence of speed", occurrence.occurrence),
    ("Power density", power.power_density),
    ("Profiles by tide", profiles.by_tide),
    ("Profiles by speed", profiles.by_speed),
    ("Profiles by acceleration", profiles.by_acceleration),
    ("Profiles with and without waves", profiles.by_waves),
    ("TI against speed", intensity.by_speed),
    ("TI by band and speed range", intensity.by_band),
    ("Dissipation", profiles.dissipation),
    ("Spectra and coherence", spectra.site_spectra),
    ("Waves", occurrence.wave_height),
    ("Highest single pings", extremes.highest_pings),
    ("Alerts", alerts.alerts),
]


def chapters(results: Results, instruments: list[str], choices: Choices) -> list[Chapter]:
    """One for each instrument, with its first rotor; then one for each further rotor, and each gauge named."""
    instruments, gauges = results.split(instruments)
    first: list[Chapter] = []
    further: list[Chapter] = []
    for name in instruments:
        rotors = rotors_of(results, name)
        if disk_m := choices.disk_m:
            rotors = [next((each for each in rotors if each.has_disk(*disk_m)), rotors[0])]
        for index, reading in enumerate(read_once(results, name, rotors, disk_m)):
            record = Record(results, name, choices, rotors[index], reading)
            (further if index else first).append(_chapter(record, is_further=index > 0))
    # Further rotors go last, so that an instrument keeps its place in the data block that programs read.
    return first + further + [gauge_chapter(results, name, choices.years) for name in gauges]


def _chapter(record: Record, is_further: bool) -> Chapter:
    kind = record.choices.kind or ("tank" if record.is_probe else "site")
    sections, author = (TANK, points) if kind == "tank" else (SITE, intensity)
    if kind == "tank" and is_further:
        # A tank's sections do not depend on the rotor.
        sections = []
    summary = (points.headlines if kind == "tank" else headlines)(record) | {
        "Windows used": f"{record.used.sum():,} of {len(record.used):,}",
        "Data in those windows": span(quality.used_s(record)),
    }
    notes = _notes(record)
    for part in (instrument, estimates, quality, author, fatigue):
        notes += part.notes(record)
    made = Chapter(record.name, None if record.is_other_disk else record.rotor.name, kind, summary, notes)
    made.why_null = [] if is_further else record.why_null()
    for title, section in sections + (LOADS if kind == "site" or is_further or record.loads else []):
        try:
            blocks = section(record)
        except InsufficientData as reason:
            made.left_out[title] = str(reason)
            continue
        if shown := [each for each in blocks if (each.series if isinstance(each, Figure) else each.rows)]:
            made.sections[title] = shown
        else:
            made.left_out[title] = "Too few windows have these values."
            continue
        if empty := [
            each.title for each in blocks if isinstance(each, Figure) and each.x and not each.series
        ]:
            made.left_out[f"Part of {title.lower()}"] = f"Too few values for: {'; '.join(empty)}."
    return made


def _notes(record: Record) -> list[str]:
    (start_s, end_s), window_s = quality.period_s(record), mean(record.values["window_s"])
    notes = [f"From {utc(start_s)} to {utc(end_s)} UTC, in windows of {window_s:.0f} s that do not overlap."]
    if record.is_burst.any():
        burst_s = mean(record.values["window_s"][record.is_burst])
        notes.append(
            f"The instrument pinged in bursts of {burst_s:.4g} s, each of which is one window. Eddies longer than"
            " a burst are missed."
        )
    if record.values["mean_only"].all() and (pings := np.median(record.values["pings"])) < _FEW_RECORDS:
        notes.append(f"A window holds {counted(round(pings), 'record')}, averaged by the instrument.")
    if "no_clock" in record.windows.flags:
        notes.append("The recording has no clock, so its times count from 1970.")
    if record.fullest < FULL_SHARE:
        notes.append(
            f"No window is full: the fullest holds {record.fullest * window_s:.0f} s of pings, so slow eddies are"
            " missed and any TI may read low."
        )
    if not record.qc:
        notes.append("Quality control was off: spikes, side lobes and flagged windows are in the figures.")
    return notes
