"""`eddywatch simulate`: a virtual instrument, or a recording at its own pace."""

from __future__ import annotations

import math
import os
import signal
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource
from click.types import FloatParamType

from monitor.errors import InputError

if TYPE_CHECKING:
    from monitor.simulator import Platform, VirtualInstrument

_SITE: dict[str, Any] = {
    **{"cells": 32, "height": 0.7, "noise": 0.05},
    **{"depth": 40.0, "current": 2.0, "direction": 0.0, "ti": 0.10, "length_scale": 15.0},
}
_TANK: dict[str, Any] = {
    **{"cells": 1, "height": 1.0, "noise": 0.005},
    **{"depth": 2.0, "current": 0.8, "direction": 90.0, "ti": 0.07, "length_scale": 0.3},
}
_DEFAULTS_BY_MODEL = {
    "signature": _SITE | {"rate": 4.0, "beams": 5},
    "workhorse": _SITE | {"rate": 2.0, "beams": 4},
    "sentinel-v": _SITE | {"rate": 2.0, "beams": 5},
    "awac": _SITE | {"rate": 1.0, "beams": 3},
    "vector": _SITE | {"rate": 16.0, "beams": 3, "cells": 1, "height": 1.5, "noise": 0.01},
    "vectrino": _TANK | {"rate": 100.0, "beams": 4},
}
_FILE_SECONDS = 600.0


class _Finite(FloatParamType):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


class _Number(_Finite, click.FloatRange):
    """A finite number within a range, which the help shows."""


_ANY, _POSITIVE, _SHARE = _Finite(), _Number(0, min_open=True), _Number(0, 1)


@click.command()
@click.argument("source", default="signature", metavar="[MODEL | RECORDING]")
@click.option(
    "--to",
    default="tcp://127.0.0.1:9002",
    show_default=True,
    metavar="WHERE",
    help="tcp://HOST:PORT to listen on (port 0: any), udp://HOST:PORT to send to, serial://PORT?baud=N, or a file.",
)
@click.option("--seconds", type=_POSITIVE, help="Stop after this much data. Default: never; 600 for a file.")
@click.option("--speed", type=_POSITIVE, default=1.0, help="Send this many times faster than the clock.")
@click.option("--backlog", type=_Number(0, 86400), default=0.0, help="Begin with this many past seconds.")
@click.option("--idle", is_flag=True, help="Send nothing until a start command comes.")
@click.option("--clock-offset", type=_ANY, default=0.0, help="Seconds by which its clock is ahead (0).")
@click.option("--clock-drift", type=_ANY, default=0.0, help="Parts per million that its clock gains (0).")
@click.option(
    "--login",
    is_flag=True,
    help="Be a Signature's command port: each client must log in, with EDDYWATCH_INSTRUMENT_PASSWORD if that is set.",
)
@click.option(
    "--greeting", is_flag=True, help="Be a Signature's data port: greet each client, even while idle."
)
@click.option(
    "--full-recorder", is_flag=True, help="An RDI profiler does not start while its recorder is on."
)
@click.option("--overwrite", is_flag=True, help="Replace the file if it exists.")
@click.option("--seed", type=int, default=0, help="The same seed gives the same flow.")
@click.option(
    "--rate", type=_POSITIVE, help="Pings per second (Signature 4, RDI 2, AWAC 1, Vector 16, Vectrino 100)."
)
@click.option(
    "--beams",
    type=click.Choice([1, 4, 5]),
    help="5 adds the vertical beam (default, if it has one). 1 is a Signature's level beam at half the depth.",
)
@click.option("--cells", type=click.IntRange(1), help="Number of cells (32).")
@click.option("--cell-size", type=_POSITIVE, default=1.0, help="In m (1).")
@click.option("--height", type=_Number(0), help="Above the bed, in m (0.7; Vector 1.5; Vectrino 1).")
@click.option(
    "--down",
    is_flag=True,
    help="Look down, from 0.5 m under the surface, or as far as a platform needs, unless --height is given.",
)
@click.option("--heading", type=_ANY, help="In degrees (0; a single beam points upstream).")
@click.option("--pitch", type=_ANY, default=0.0, help="In degrees; a single beam's elevation (0).")
@click.option("--roll", type=_ANY, default=0.0, help="In degrees (0).")
@click.option("--noise", type=_Number(0), help="Doppler noise, in m/s (0.05; Vector 0.01; Vectrino 0.005).")
@click.option(
    "--velocity-range",
    type=_POSITIVE,
    help="Of a Signature or Workhorse, in m/s along a beam: faster water wraps.",
)
@click.option("--spikes", type=_SHARE, default=0.0, help="Fraction of samples that are spikes (0).")
@click.option("--depth", type=_POSITIVE, help="Of the water, in m (40; Vectrino 2).")
@click.option("--current", type=_POSITIVE, help="Speed at half the depth, in m/s (2; Vectrino 0.8).")
@click.option("--direction", type=_ANY, help="Toward, in degrees from north (0; Vectrino 90, along X).")
@click.option("--shear", type=_Number(0, 1), default=1 / 7, help="Exponent of the power law (1/7).")
@click.option("--ti", type=_SHARE, help="Turbulence intensity, as a fraction (0.1; Vectrino 0.07).")
@click.option("--length-scale", type=_POSITIVE, help="Of the eddies, in m (15; Vectrino 0.3).")
@click.option(
    "--eddies",
    type=(_POSITIVE, _Number(0, 6)),
    metavar="L GAMMA",
    help="Three-dimensional Mann turbulence, seen through real cells and beams: its length in m and its "
    "distortion, such as 8 3. Without it, cells read a point and pings do not alias.",
)
@click.option(
    "--evolve", type=_Number(0, 0.3), help="With --eddies: the scatter of their speeds, as a fraction (0.1)."
)
@click.option(
    "--flat-eddies", type=_Number(0, 0.9), help="With --eddies: the share of uu in slow, flat ones (0)."
)
@click.option(
    "--wake",
    type=(_SHARE, _POSITIVE, _ANY),
    metavar="DEFICIT RADIUS LEFT",
    help="A wake at half the depth: the share of speed lost, its radius in m, and how far to the left it lies.",
)
@click.option("--tide", type=_POSITIVE, metavar="HOURS", help="Period of a tide that starts at full flood.")
@click.option("--waves", type=(_POSITIVE, _POSITIVE), metavar="HM0 TP", help="Height in m and period in s.")
@click.option("--wave-direction", type=_ANY, help="Toward, in degrees from north (with the current).")
@click.option("--wave-spread", type=_Number(0, 90), help="Of their directions, in degrees (0: long-crested).")
@click.option(
    "--gust",
    type=(_ANY, _ANY, _Number(0)),
    multiple=True,
    metavar="AT SPEED FOR",
    help="At this second, add this many m/s for this many seconds. May be repeated.",
)
@click.option(
    "--platform",
    type=(_Number(0, 5), _Number(0, 30), _Number(0.5)),
    metavar="M DEGREES PERIOD",
    help="Float or moor it: the rms of heave, surge and sway, that of roll, pitch and yaw, and their period in s.",
)
@click.option(
    "--ride-waves", is_flag=True, help="With --platform: follow the waves' orbits too, as a buoy does."
)
@click.option("--imu", is_flag=True, help="Be a Signature with an AHRS, or a Vector with an IMU.")
@click.option("--bottom-track", is_flag=True, help="With --down: track the bed at each ping.")
def simulate(
    source: str,
    to: str,
    seconds: float | None,
    speed: float,
    backlog: float,
    idle: bool,
    clock_offset: float,
    clock_drift: float,
    login: bool,
    greeting: bool,
    full_recorder: bool,
    overwrite: bool,
    **model: Any,
) -> None:
    """Stand in for an instrument.

    MODEL is signature (the default), workhorse, sentinel-v, awac, vector or vectrino, in a flow whose
    true statistics are printed. It answers commands. A RECORDING is played at its own pace.
    """
    # Turn both signals into KeyboardInterrupt, on which asyncio stops in order on every platform.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    with suppress(KeyboardInterrupt):
        from drivers.commands.login import PASSWORD_VARIABLE
        from drivers.links import LinkError, open_link

        try:
            played = _instrument(source.lower(), model) if source.lower() in _DEFAULTS_BY_MODEL else None
            recording = Path(source) if played else _recording(source, model)
            if to.lower().startswith("tcp://") or (link := open_link(to)).live:
                _serve(
                    played or recording,
                    to,
                    speed=speed,
                    backlog_s=backlog,
                    seconds=seconds,
                    idle=idle,
                    clock_offset_s=clock_offset,
                    clock_drift_ppm=clock_drift,
                    password=os.environ.get(PASSWORD_VARIABLE, "") if login else None,
                    greeting=greeting,
                    full_recorder=full_recorder,
                )
            elif played is None:
                raise ValueError(
                    "a recording is played to a port, not a file; give --to tcp://127.0.0.1:9002"
                )
            elif idle or clock_drift or login or greeting or full_recorder:
                raise ValueError(
                    "--idle, --clock-drift, --login, --greeting and --full-recorder need a live link;"
                    " give --to tcp://127.0.0.1:9002"
                )
            else:
                _write(played, link.name, seconds or _FILE_SECONDS, clock_offset, overwrite)
        except (ValueError, LinkError) as error:
            raise InputError(str(error)) from error
        except OSError as error:
            cause = (error.strerror or str(error)).lower()
            raise InputError(
                f"cannot use {error.filename or to}: {cause}; check the path and the disk"
            ) from error


def _recording(source: str, model: dict[str, Any]) -> Path:
    if not Path(source).is_file():
        models = ", ".join(_DEFAULTS_BY_MODEL)
        raise ValueError(f"{source!r} is neither a model nor a file; give {models} or a recording's path")
    for name in model:
        if click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise ValueError(f"--{name.replace('_', '-')} cannot change a recording; leave it out")
    return Path(source)


def _instrument(name: str, options: dict[str, Any]) -> VirtualInstrument:
    from drivers import Head
    from monitor.simulator import Flow, Gust, Stresses, Tide, VirtualInstrument

    given = {key: value for key, value in options.items() if value is not None}
    chosen = SimpleNamespace(**(options | _DEFAULTS_BY_MODEL[name] | given))
    if chosen.down and "height" not in given:
        chosen.height = chosen.depth - (0.5 + 3 * chosen.platform[0] if chosen.platform else 0.5)
    if chosen.beams == 1:
        if name != "signature" or chosen.down or chosen.roll:
            raise ValueError("a single beam is a Signature's: aim it with --heading and --pitch alone")
        chosen.height = given.get("height", chosen.depth / 2)
        chosen.heading = given.get("heading", chosen.direction + 180)
        # Tip the head over, so that its Z axis, which is the beam, lies along the heading.
        chosen.pitch -= 90
    head = Head(
        rate_hz=chosen.rate,
        cells=chosen.cells,
        cell_size_m=chosen.cell_size,
        vertical_beam=chosen.beams == 5,
        single_beam=chosen.beams == 1,
        looking_up=not chosen.down,
        heading_deg=chosen.heading or 0.0,
        pitch_deg=chosen.pitch,
        roll_deg=chosen.roll,
        ambiguity_m_s=chosen.velocity_range,
        has_imu=chosen.imu,
        bottom_track=chosen.bottom_track,
    )
    flow = Flow(
        depth_m=chosen.depth,
        speed_m_s=chosen.current,
        direction_deg=chosen.direction % 360,
        shear_exponent=chosen.shear,
        stresses=Stresses.typical(chosen.current, chosen.ti),
        length_scale_m=chosen.length_scale,
        tide=Tide(period_s=chosen.tide * 3600) if chosen.tide else None,
        gusts=tuple(Gust(start_s=at, amplitude_m_s=by, duration_s=span) for at, by, span in chosen.gust),
        **_features(given, chosen.depth),
    )
    return VirtualInstrument(
        name,
        head,
        flow,
        height_m=chosen.height,
        noise_m_s=chosen.noise,
        spike_fraction=chosen.spikes,
        seed=chosen.seed,
        platform=_maybe_platform(chosen),
    )


def _maybe_platform(chosen: SimpleNamespace) -> Platform | None:
    from monitor.simulator import Platform

    if not chosen.platform:
        if chosen.ride_waves:
            raise ValueError(
                "--ride-waves needs --platform; add that, such as --platform 0 3 8, or leave it out"
            )
        return None
    shift_m, swing_deg, period_s = chosen.platform
    return Platform(
        **dict.fromkeys(("heave_m", "surge_m", "sway_m"), shift_m),
        **dict.fromkeys(("roll_deg", "pitch_deg", "yaw_deg"), swing_deg),
        period_s=period_s,
        rides_waves=chosen.ride_waves,
    )


def _features(given: dict[str, Any], depth_m: float) -> dict[str, Any]:
    """The eddies, wake and waves of a `Flow`, from the options that were given."""
    from monitor.simulator import Eddies, Wake, Waves

    def details(main: str, **fields: str) -> dict[str, Any]:
        for option in fields.keys() & given.keys():
            if main not in given:
                raise ValueError(f"--{option.replace('_', '-')} needs --{main}; add that, or leave it out")
        return {field: given[option] for option, field in fields.items() if option in given}

    of_eddies = details("eddies", evolve="speed_scatter", flat_eddies="flat_share")
    of_waves = details("waves", wave_direction="direction_deg", wave_spread="spread_deg")
    features: dict[str, Any] = {}
    if eddies := given.get("eddies"):
        if "length_scale" in given:
            raise ValueError("--eddies sets the eddies' size; leave out --length-scale")
        features["eddies"] = Eddies(length_m=eddies[0], distortion=eddies[1], **of_eddies)
    if wake := given.get("wake"):
        features["wake"] = Wake(height_m=depth_m / 2, deficit=wake[0], radius_m=wake[1], offset_m=wake[2])
    if waves := given.get("waves"):
        features["waves"] = (Waves(hm0_m=waves[0], tp_s=waves[1], **of_waves),)
    return features


def _write(
    instrument: VirtualInstrument, path: str, seconds: float, offset_s: float, overwrite: bool
) -> None:
    from monitor.simulator.serving import check_clock_offset

    check_clock_offset(offset_s)
    instrument.set_clock(max(int(time.time() + offset_s - seconds), 10**9) * 10**9)
    try:
        instrument.write_recording(path, seconds, overwrite=overwrite)
    except FileExistsError:
        raise ValueError(f"{path} exists; choose another name, or add --overwrite") from None
    _say(f"Wrote {seconds:g} s to {path}", *_truth(instrument))


def _serve(source: VirtualInstrument | Path, to: str, **how: Any) -> None:
    import asyncio

    from monitor.simulator import serve

    async def run() -> None:
        service = serve(source, to, **how)
        async with service as url:
            start = "; the stream starts with the first client" if url.startswith("tcp") else ""
            start = "; idle until a start command" if how["idle"] else start
            _say(
                f"Serving on {url} (Ctrl+C stops{start})",
                *([] if isinstance(source, Path) else _truth(source)),
            )
            await service.finished()

    asyncio.run(run())


def _truth(instrument: VirtualInstrument) -> list[str]:
    flow, setup = instrument.flow, instrument.setup
    height_m = instrument.height_m if setup.kind == "velocimeter" else flow.depth_m / 2
    lines = [
        f"{setup.model} at {instrument.head.rate_hz:g} Hz, {instrument.height_m:g} m above the bed "
        f"in {flow.depth_m:g} m of water",
        f"True values {height_m:g} m above the bed{' at full flood' if flow.tide else ''}"
        f"{', outside the wake' if flow.wake else ''}:",
        f"  speed {flow.speed_at(height_m):.3f} m/s toward {flow.direction_deg:g}°, "
        f"shear exponent {flow.shear_exponent:.3f}",
        "  "
        + ", ".join(f"{name} {value:.3g}" for name, value in vars(flow.stages[0].stresses).items())
        + " m²/s²",
        f"  ti_u {flow.ti_u_at(height_m):.4f}, length scale {flow.length_scale_at(height_m):.3g} m, "
        f"dissipation {flow.dissipation_at(height_m):.2e} m²/s³",
    ]
    if (head := instrument.head).single_beam:
        lines.append(
            f"  a single beam: bearing = {head.heading_deg % 360:g}, elevation = {head.pitch_deg + 90:g}"
        )
    if platform := instrument.platform:
        lines.append(f"  a platform that moves by {platform.heave_m:g} m and {platform.roll_deg:g}° rms")
    return lines + [f"  waves of Hm0 {waves.hm0_m:g} m and Tp {waves.tp_s:g} s" for waves in flow.waves]


def _say(*lines: str) -> None:
    click.echo("\n".join(lines), err=True)
