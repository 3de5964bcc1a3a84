"""What a site file may hold. Each key's description here is its entry in the manual."""

from typing import Annotated, Literal

from msgspec import Meta, field
from msgspec.structs import replace

from monitor.config.alerts import Alert, Health, Hook
from monitor.config.blades.keys import Blades
from monitor.config.delivery import Influx, Mqtt, Storage
from monitor.config.fatigue import Fatigue
from monitor.config.http import Http
from monitor.config.loads import Load
from monitor.config.modbus import Modbus
from monitor.config.qc import Qc
from monitor.config.values import (
    Angle,
    Count,
    Hertz,
    Length,
    Metres,
    Name,
    Offset,
    Seconds,
    Share,
    Speed,
    Table,
    about,
)

Coefficient = Annotated[float, Meta(ge=0, le=3)]
Arm = Annotated[float, Meta(ge=-100, le=100)]

Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=360)]


class SinglePing(Table, frozen=True, kw_only=True):
    cells: Annotated[Count | None, about("default: as the instrument has it")] = None
    cell_size: Annotated[Metres | None, about("m; likewise")] = None
    blanking: Annotated[Metres | None, about("m; likewise")] = None
    ambiguity: Annotated[Speed | None, about("m/s along a beam; likewise")] = None
    rate: Annotated[Hertz | None, about("Hz; likewise")] = None
    record: Annotated[bool | None, about("whether its own recorder is on; likewise")] = None


class Commands(Table, frozen=True, kw_only=True):
    family: Annotated[Literal["signature", "nortek", "vectrino", "rdi"], about("whose commands it takes")]
    set_clock: Annotated[bool, about("set its clock to the host's before starting it")] = False
    restart_after: Annotated[Seconds | None, about("s of silence after which it is started again")] = None
    stop_on_exit: Annotated[bool, about("stop it when the monitor stops")] = False
    password_env: Annotated[str | None, about("as the instrument's own key")] = None
    single_ping: SinglePing | None = None


class Instrument(Table, frozen=True, kw_only=True):
    source: Annotated[str, about("a link's URL, or a recording's path")]
    window: Annotated[
        Seconds | None,
        about("s; default 300 for a profiler, 60 for a velocimeter, and a whole number of rare averages"),
    ] = None
    hop: Annotated[Seconds | None, about("s between windows; default 5")] = None
    height: Annotated[Metres, about("m of the transducer above the bed")] = 0.0
    position: Annotated[
        tuple[Offset, Offset] | None, about("m east and north of the site's origin, for preview")
    ] = None
    latitude: Annotated[Latitude | None, about("degrees north, in place of the site's")] = None
    longitude: Annotated[Longitude | None, about("degrees east, in place of the site's")] = None
    depth: Annotated[Metres | None, about("m of water, in place of what the instrument measures")] = None
    pressure_offset: Annotated[
        Annotated[float, Meta(ge=-100, le=100)] | None,
        about(
            "dbar that the pressure sensor reads in air, about 10.1 if it is absolute; default: from the stream"
        ),
    ] = None
    spectra_every: Annotated[Seconds, about("s between `spectra` messages, rounded up to whole hops")] = 60.0
    clock: Annotated[
        Literal["auto", "instrument", "host"], about("whose time to use; `auto` corrects a wrong live clock")
    ] = "auto"
    timeout: Annotated[
        Seconds | None,
        about("s without a ping after which the link counts as silent; default 10, or 3 pings"),
    ] = None
    password_env: Annotated[
        str | None,
        about(
            "the variable that holds the password of a Signature's command port; default EDDYWATCH_INSTRUMENT_PASSWORD"
        ),
    ] = None
    heading: Annotated[
        Angle | None, about("degrees, in place of the compass; without one, the bearing of +X")
    ] = None
    pitch: Annotated[Angle | None, about("degrees that +X is raised, in place of the sensors")] = None
    roll: Annotated[Angle | None, about("degrees that +Y is raised, likewise; 180 turns +Z down")] = None
    bearing: Annotated[Angle | None, about("degrees from north in which a single beam points")] = None
    elevation: Annotated[Angle | None, about("degrees above level at which it points; default 0")] = None
    moored: Annotated[
        bool,
        about(
            "it floats or hangs on a mooring but keeps station, so its mean velocities are over the ground"
        ),
    ] = False
    correct_motion: Annotated[bool, about("take its own motion out, where its sensors show any")] = True
    lever_arm: Annotated[
        tuple[Arm, Arm, Arm] | None,
        about(
            "m from the motion sensors to the transducer or sampling volume, along the housing's X, Y and Z;"
            " default: a Vector's fixed stem, or none"
        ),
    ] = None
    head_rotation: Annotated[
        tuple[tuple[Arm, Arm, Arm], tuple[Arm, Arm, Arm], tuple[Arm, Arm, Arm]] | None,
        about("of a cabled head: its X, Y and Z as three rows of unit vectors in the housing's axes"),
    ] = None
    motion_cutoff: Annotated[
        Annotated[float, Meta(ge=0.005, le=0.5)], about("Hz under which the accelerometers are not believed")
    ] = 0.03
    declination: Annotated[Angle, about("degrees east, added to the compass")] = 0.0
    slack_speed: Annotated[
        Speed | None, about("m/s under which TI is null; default 0.3 for a profiler, 0.02 for a velocimeter")
    ] = None
    noise: Annotated[Speed | None, about("m/s of one ping along a beam, for when no floor is seen")] = None
    wave_height: Annotated[Metres, about("Hm0 in m above which waves are flagged")] = 0.8
    remove_vibration: Annotated[
        bool | None,
        about(
            "take a mount's narrow peaks out of the stresses; default true for a profiler, false for a velocimeter"
        ),
    ] = None
    beam_width: Annotated[
        Annotated[float, Meta(ge=0.2, le=10)],
        about("degrees between a profiler beam's half-power points, one way, from the data sheet"),
    ] = 2.7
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


class Group(Table, frozen=True, kw_only=True):
    members: Annotated[
        tuple[Name, ...], about("two profilers solved together; the first gives cells and settings")
    ]


class Rotor(Table, frozen=True, kw_only=True):
    diameter: Annotated[Length, about("m")]
    hub_height: Annotated[Metres | None, about("m above the bed, for a fixed hub")] = None
    hub_depth: Annotated[Metres | None, about("m below the surface, for a floating hub")] = None
    moves_with: Annotated[
        Name | None,
        about("the instrument on the same platform; its loads then follow the flow relative to the hub"),
    ] = None
    position: Annotated[tuple[Offset, Offset], about("m east and north of the site's origin")] = (0.0, 0.0)
    instruments: Annotated[tuple[Name, ...], about("those that measure its inflow; default: all")] = ()
    min_coverage: Annotated[Share, about("share of the disk that good cells must cover")] = 0.5
    thrust_coefficient: Annotated[
        Coefficient | tuple[tuple[Speed, Coefficient], ...] | None,
        about("a number, or [disk speed in m/s, coefficient] pairs; without it there is no thrust"),
    ] = None
    cut_in: Annotated[Speed, about("m/s of the one-minute disk speed at which the rotor starts")] = 0.0
    cut_out: Annotated[Speed | None, about("m/s of the same above which it is parked")] = None
    load_cutoff: Annotated[
        Hertz | None,
        about("Hz of the loads' low-pass filter; default 0.2 for a profiler, 2 for a velocimeter"),
    ] = None
    thrust_fatigue: Fatigue = Fatigue()
    blades: Blades | None = None
    root_moment_fatigue: Fatigue = Fatigue()


class Site(Table, frozen=True, kw_only=True):
    site: Annotated[Name, about("the site's name in topics and tags")] = "local"
    data: Annotated[str | None, about("the data folder; a live run's default is `eddywatch-data`")] = None
    flood_direction: Annotated[
        Angle | None, about("degrees toward which the flood runs; default: learnt")
    ] = None
    density: Annotated[Annotated[float, Meta(ge=900, le=1300)], about("kg/m³ of the water")] = 1025.0
    latitude: Annotated[Latitude | None, about("degrees north, for exported files")] = None
    longitude: Annotated[Longitude | None, about("degrees east, likewise")] = None
    storage: Storage = Storage()
    instruments: dict[Name, Instrument] = field(default_factory=dict)
    groups: dict[Name, Group] = field(default_factory=dict)
    rotor: Rotor | None = None
    rotors: dict[Name, Rotor] = field(default_factory=dict)
    loads: dict[Name, Load] = field(default_factory=dict)
    mqtt: Mqtt | None = None
    influx: Influx | None = None
    alerts: tuple[Alert, ...] = ()
    health: Health = Health()
    hooks: tuple[Hook, ...] = ()
    http: Http = Http()
    modbus: Modbus | None = None

    def without_outputs(self) -> "Site":
        """The site for a replay that must not reach the live site's servers, controllers or data folder."""
        return replace(self, mqtt=None, influx=None, modbus=None, http=Http(), data=None)
