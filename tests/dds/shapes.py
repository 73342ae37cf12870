"""The tests' DDS types."""

from dataclasses import dataclass, field
from typing import Optional

from cyclonedds.idl import IdlBitmask, IdlEnum, IdlStruct, IdlUnion, annotations, types


@dataclass
class Reading(IdlStruct, typename="plant::Reading"):
    station: str
    annotations.key("station")
    count: types.int32


def readings(count, stations=("north", "south"), start=0):
    return [Reading(stations[n % len(stations)], n) for n in range(start, start + count)]


@dataclass
class Line(IdlStruct, typename="std_msgs::msg::dds_::String_"):
    data: str


@dataclass
class Frame(IdlStruct, typename="camera::Frame"):
    number: types.uint32
    pixels: types.sequence[types.byte]


class Mode(IdlEnum, typename="all::Mode"):
    IDLE = 0
    BUSY = 1


@dataclass
@annotations.bit_bound(16)
class Flags(IdlBitmask, typename="all::Flags"):
    low: bool
    high: bool


class Choice(IdlUnion, discriminator=types.int16, typename="all::Choice"):
    number: types.case[[1, 2], types.float64]
    text: types.default[str]


def everything(extensibility):
    """A nested type with every kind of member, three samples of it, and the first as JSON."""

    @dataclass
    @extensibility
    class Place(IdlStruct, typename="all::Place"):
        site: types.bounded_str[8]
        annotations.key("site")
        height: types.float64

    @dataclass
    @extensibility
    class Everything(IdlStruct, typename="all::Everything"):
        place: Place
        annotations.key("place")
        serial: types.int64
        annotations.key("serial")
        on: bool = True
        small: types.int8 = -8
        grade: types.char = "A"
        big: types.uint64 = 2**64 - 1
        ratio: types.float32 = 0.5
        mode: Mode = Mode.BUSY
        flags: Flags = field(default_factory=lambda: Flags(False, True))
        note: Optional[str] = "파도"  # noqa: UP045 - the package knows only this spelling
        depth: Optional[types.float64] = None  # noqa: UP045
        choice: Choice = field(default_factory=lambda: Choice(number=2.5))
        modes: types.sequence[Mode, 4] = field(default_factory=lambda: [Mode.IDLE, Mode.BUSY])
        route: types.sequence[Place] = field(default_factory=lambda: [Place("b", 2.0)])
        grid: types.array[types.array[types.int16, 2], 2] = field(default_factory=lambda: [[1, 2], [3, 4]])
        names: types.array[str, 2] = field(default_factory=lambda: ["x", ""])

    samples = [
        Everything(Place("a", 1.5), 7),
        Everything(Place("a", 1.5), 8, note=None, depth=3.25, choice=Choice(discriminator=7, value="other"), route=[]),
        Everything(Place("gone", 0.0), 9),
    ]
    shown = {
        "place": {"site": "a", "height": 1.5},
        "serial": 7,
        "on": True,
        "small": -8,
        "grade": "A",
        "big": 2**64 - 1,
        "ratio": 0.5,
        "mode": "BUSY",
        "flags": 2,
        "note": "파도",
        "depth": None,
        "choice": {"_d": 1, "number": 2.5},
        "modes": ["IDLE", "BUSY"],
        "route": [{"site": "b", "height": 2.0}],
        "grid": [[1, 2], [3, 4]],
        "names": ["x", ""],
    }
    return samples, shown


def disguised(kind, other):
    """Makes a type announce itself as another does."""
    for each in (kind, other):
        each.__idl__.fill_type_data()
    kind.__idl__._xt_bytedata = other.__idl__._xt_bytedata
    return kind
