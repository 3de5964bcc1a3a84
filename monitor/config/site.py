"""What a site file may hold. Each key's description here is its entry in the manual."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

# Names go into MQTT topics, InfluxDB tags and file names unescaped.
NAME_PATTERN = r"\A[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z"
MIN_HOP_S, MAX_WINDOW_S = 0.1, 86400.0

Name = Annotated[str, Meta(pattern=NAME_PATTERN)]
Seconds = Annotated[float, Meta(ge=MIN_HOP_S, le=MAX_WINDOW_S)]
Metres = Annotated[float, Meta(ge=0, le=12000)]
Speed = Annotated[float, Meta(ge=0, le=100)]
Angle = Annotated[float, Meta(ge=-360, le=360)]
Percent = Annotated[float, Meta(ge=0, le=100)]
Share = Annotated[float, Meta(ge=0, le=1)]
Decibels = Annotated[float, Meta(ge=-200, le=200)]


def about(description: str) -> Meta:
    return Meta(description=description)


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Qc(Table, frozen=True, kw_only=True):
    enabled: Annotated[bool, about("false does what `--no-qc` does")] = True
    min_correlation: Annotated[Percent | None, about("%; default: the maker's customary limit")] = None
    min_amplitude: Annotated[Decibels | None, about("dB; default: not tested")] = None
    min_snr: Annotated[Decibels | None, about("dB; default: not tested")] = None
    max_speed: Annotated[Speed, about("m/s along a beam or axis")] = 5.0
    min_coverage: Annotated[Share, about("share of samples below which a cell is null")] = 0.5
    max_motion: Annotated[Angle, about("degrees rms of attitude past which stresses are null")] = 3.0


class Instrument(Table, frozen=True, kw_only=True):
    source: Annotated[str, about("a link's URL, or a recording's path")]
    window: Annotated[Seconds | None, about("s; default 300 for a profiler, 60 for a velocimeter")] = None
    hop: Annotated[Seconds | None, about("s between windows; default 5")] = None
    height: Annotated[Metres, about("m of the transducer above the bed")] = 0.0
    clock: Annotated[
        Literal["auto", "instrument", "host"], about("whose time to use; `auto` corrects a wrong live clock")
    ] = "auto"
    heading: Annotated[Angle | None, about("bearing of +X, for a level instrument without a compass")] = None
    declination: Annotated[Angle, about("degrees east, added to the compass")] = 0.0
    slack_speed: Annotated[
        Speed | None, about("m/s under which TI is null; default 0.3 for a profiler, 0.02 for a velocimeter")
    ] = None
    noise: Annotated[Speed | None, about("m/s of one ping along a beam, for when no floor is seen")] = None
    wave_height: Annotated[Metres, about("Hm0 in m above which waves are flagged")] = 0.8
    beam_angle: Annotated[
        Annotated[float, Meta(gt=0, lt=90)] | None, about("degrees, if the stream does not say")
    ] = None
    rate: Annotated[Annotated[float, Meta(gt=0, le=1000)] | None, about("Hz, if the stream does not say")] = (
        None
    )
    coordinates: Annotated[
        Literal["beam", "instrument", "earth"] | None, about("of the velocities, if the stream does not say")
    ] = None
    qc: Qc = Qc()


class Login(Table, frozen=True, kw_only=True):
    url: Annotated[str, about("the server")]
    username: Annotated[str | None, about("for a server that asks for one")] = None
    password_env: Annotated[str | None, about("the environment variable that holds the password")] = None
    password_file: Annotated[str | None, about("or the file that does")] = None


class Mqtt(Login, frozen=True, kw_only=True):
    pass


class Influx(Login, frozen=True, kw_only=True):
    bucket: Annotated[str, about("the database on 1.x, created if it is missing")] = "eddywatch"
    org: Annotated[str | None, about("for 2.x")] = None
    token_env: Annotated[str | None, about("the environment variable that holds the token")] = None
    token_file: Annotated[str | None, about("or the file that does")] = None
    route: Annotated[Literal["auto", "v1", "v2"], about("the write route; `auto` goes by version")] = "auto"


class Site(Table, frozen=True, kw_only=True):
    site: Annotated[Name, about("the site's name in topics and tags")] = "local"
    data: Annotated[str | None, about("the data folder; a live run's default is `eddywatch-data`")] = None
    instruments: dict[Name, Instrument]
    mqtt: Mqtt | None = None
    influx: Influx | None = None
