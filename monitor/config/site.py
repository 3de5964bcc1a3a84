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
Hertz = Annotated[float, Meta(gt=0, le=1000)]
Gigabytes = Annotated[float, Meta(gt=0, le=1e6)]
Count = Annotated[int, Meta(ge=1, le=1023)]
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


class SinglePing(Table, frozen=True, kw_only=True):
    cells: Annotated[Count | None, about("default: as the instrument has it")] = None
    cell_size: Annotated[Metres | None, about("m; likewise")] = None
    blanking: Annotated[Metres | None, about("m; likewise")] = None
    ambiguity: Annotated[Speed | None, about("m/s along a beam; likewise")] = None
    rate: Annotated[Hertz | None, about("Hz; likewise")] = None


class Commands(Table, frozen=True, kw_only=True):
    family: Annotated[Literal["signature", "nortek", "vectrino", "rdi"], about("whose commands it takes")]
    set_clock: Annotated[bool, about("set its clock to the host's before starting it")] = False
    restart_after: Annotated[Seconds | None, about("s of silence after which it is started again")] = None
    stop_on_exit: Annotated[bool, about("stop it when the monitor stops")] = False
    password_env: Annotated[str | None, about("the variable that holds a Signature's password")] = None
    single_ping: SinglePing | None = None


class Instrument(Table, frozen=True, kw_only=True):
    source: Annotated[str, about("a link's URL, or a recording's path")]
    window: Annotated[Seconds | None, about("s; default 300 for a profiler, 60 for a velocimeter")] = None
    hop: Annotated[Seconds | None, about("s between windows; default 5")] = None
    height: Annotated[Metres, about("m of the transducer above the bed")] = 0.0
    clock: Annotated[
        Literal["auto", "instrument", "host"], about("whose time to use; `auto` corrects a wrong live clock")
    ] = "auto"
    timeout: Annotated[
        Seconds | None,
        about("s without a byte after which the link counts as silent; default 10, or 3 pings"),
    ] = None
    heading: Annotated[
        Angle | None, about("degrees, in place of the compass; without one, the bearing of +X")
    ] = None
    pitch: Annotated[Angle | None, about("degrees that +X is raised, in place of the sensors")] = None
    roll: Annotated[Angle | None, about("degrees that +Y is raised, likewise; 180 turns +Z down")] = None
    bearing: Annotated[Angle | None, about("degrees from north in which a single beam points")] = None
    elevation: Annotated[Angle | None, about("degrees above level at which it points; default 0")] = None
    declination: Annotated[Angle, about("degrees east, added to the compass")] = 0.0
    slack_speed: Annotated[
        Speed | None, about("m/s under which TI is null; default 0.3 for a profiler, 0.02 for a velocimeter")
    ] = None
    noise: Annotated[Speed | None, about("m/s of one ping along a beam, for when no floor is seen")] = None
    wave_height: Annotated[Metres, about("Hm0 in m above which waves are flagged")] = 0.8
    beam_angle: Annotated[
        Annotated[float, Meta(gt=0, lt=90)] | None, about("degrees, if the stream does not say")
    ] = None
    rate: Annotated[Hertz | None, about("Hz, if the stream does not say")] = None
    coordinates: Annotated[
        Literal["beam", "instrument", "earth"] | None, about("of the velocities, if the stream does not say")
    ] = None
    beams: Annotated[
        Annotated[int, Meta(ge=1, le=5)] | None, about("how many, if the stream does not say")
    ] = None
    cell_size: Annotated[Metres | None, about("m, if the stream does not say")] = None
    blanking: Annotated[Metres | None, about("m, if the stream does not say")] = None
    beam_matrix: Annotated[
        tuple[tuple[float, ...], ...] | None,
        about("from beams to X, Y, Z by rows, if the stream does not say"),
    ] = None
    date_order: Annotated[Literal["dmy", "mdy"] | None, about("of an ambiguous date in a text export")] = None
    qc: Qc = Qc()
    commands: Commands | None = None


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


class Storage(Table, frozen=True, kw_only=True):
    archive_gb: Annotated[Gigabytes, about("the raw archive's cap; its oldest files go first")] = 10.0


class Site(Table, frozen=True, kw_only=True):
    site: Annotated[Name, about("the site's name in topics and tags")] = "local"
    data: Annotated[str | None, about("the data folder; a live run's default is `eddywatch-data`")] = None
    storage: Storage = Storage()
    instruments: dict[Name, Instrument]
    mqtt: Mqtt | None = None
    influx: Influx | None = None
