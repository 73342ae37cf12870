"""Fast DDS 2, whose writers describe no type and name a disposed instance only by its hash."""

import base64
import os
import struct
import subprocess
import threading
from dataclasses import dataclass
from pathlib import Path

import pytest
from cyclonedds.idl import IdlStruct, annotations, types

from relays import until

IDL = Path(__file__).parent / "fast" / "Gauge.idl"
STATION = "a-station-with-a-long-name-"
HISTORY = [
    f"disposed gauge {STATION}1 1 A 1.500000",
    "disposed valve 1 open",
    f"gauge {STATION}1 1 A 1.500000",
    f"gauge {STATION}2 2 A 2.500000",
    "valve 1 open",
    "valve 2 open",
]


@dataclass
@annotations.appendable
class Gauge(IdlStruct, typename="plant::Gauge"):
    station: str
    annotations.key("station")
    count: types.int32
    grade: types.char
    level: types.float64


class Peer:
    def __init__(self, domain, role):
        line = [os.environ["FAST_DDS_PEER"], str(domain), role]
        self.process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)
        self.lines = []
        threading.Thread(target=lambda: self.lines.extend(map(str.strip, self.process.stdout)), daemon=True).start()

    def do(self, commands):
        print(commands, file=self.process.stdin)

    def prints(self, count):
        until(lambda: len(self.lines) >= count)
        return sorted(self.lines)

    def exit(self):
        self.process.stdin.close()
        assert self.process.wait(60) == 0


@pytest.fixture
def fast(namespace, domain):
    started = []
    yield lambda role: started.append(Peer(domain, role)) or started[-1]
    for peer in started:
        peer.exit()


def declare(node, topic, name):
    node.run("schema", "import", IDL, "--topic", topic, "--struct", name)


def test_imported_idl_stands_in_for_the_type(bridge, fast):
    node = bridge()
    declare(node, "gauges", "plant::Gauge")
    declare(node, "valves", "plant::Valve")
    writer = fast("write")
    writer.do("write 1 write 2")
    assert node.holds("gauges", 2)[0]["data"] == {"station": f"{STATION}1", "count": 1, "grade": "A", "level": 1.5}
    assert node.holds("valves", 2)[0]["data"] == {"id": 1, "open": True}
    # After a restart the bridge has only the store to tell it what a hash names.
    node.restart()
    writer.do("dispose 1")
    assert node.holds("gauges", 3)[2]["instance"] == [f"{STATION}1"]
    assert node.holds("valves", 3)[2]["instance"] == ["1"]
    node.restart()
    writer.do("write 3")
    for topic in ("gauges", "valves"):
        node.reaches(topic, duplicate=2, stored=1)
        node.holds(topic, 4)
    writer.exit()
    assert fast("read").prints(8) == sorted([*HISTORY, f"gauge {STATION}3 3 A 3.500000", "valve 3 open"])


def test_a_type_that_nobody_describes_is_stored_and_replayed_as_bytes(bridge, fast):
    node, writer = bridge(), fast("write")
    writer.do("write 1 write 2 dispose 1")
    # The key is not known either, so the dispose comes after an empty sample with its hash.
    node.holds("gauges", 4)
    stored = node.holds("valves", 4)[0]["data"]
    assert base64.b64decode(stored["_cdr"])[4:9] == struct.pack("<i?", 1, True)
    node.warns("schema import")
    writer.exit()
    node.restart()
    assert fast("read").prints(6) == HISTORY


def test_a_malformed_sample_is_counted_and_skipped(bridge, fast, tmp_path):
    node = bridge()
    # Only 0 and 1 are of this type.
    (tmp_path / "narrow.idl").write_text("enum Id { FIRST, SECOND }; struct Valve { @key Id id; boolean open; };")
    node.run("schema", "import", tmp_path / "narrow.idl", "--topic", "valves")
    fast("write").do("write 0 write 7 write 1")
    node.reaches("valves", stored=2, malformed=1)
    assert [sample["id"] for sample in node.data("valves")] == ["FIRST", "SECOND"]
    node.warns("the enum has no value 7")
    assert 'waystation_dds_samples_total{outcome="malformed"} 1' in node.text("/metrics")


def test_what_cyclone_wrote_in_xcdr2_reaches_it_in_xcdr1(bridge, fast, application):
    node, early = bridge("--dds-representation", "gauges=xcdr1"), application()
    sent = [Gauge(f"{STATION}{n}", n, "A", n + 0.5) for n in (1, 2)]
    early.publish("gauges", sent).dispose(sent[0])
    node.holds("gauges", 3)
    early.exit()
    assert fast("read").prints(3) == [line for line in HISTORY if "gauge" in line]
