"""Types that are learned, changed, exported or wrong."""

import base64
import json
import re
import subprocess
from dataclasses import dataclass

import pytest
from cyclonedds.core import Policy
from cyclonedds.idl import IdlStruct, annotations, types
from cyclonedds.idl._typesupport.DDS.XTypes import TypeInformation, TypeMapping
from cyclonedds.idl._xt_builder import XTInterpreter

from applications import VOLATILE
from shapes import Line, Reading, disguised, everything, readings

XCDR1 = Policy.DataRepresentation(use_cdrv0_representation=True)
XCDR2 = Policy.DataRepresentation(use_xcdrv2_representation=True)


@pytest.mark.parametrize("extensibility", [annotations.final, annotations.appendable, annotations.mutable])
@pytest.mark.parametrize(("written", "offered"), [(XCDR1, "xcdr2"), (XCDR2, "xcdr1")], ids=["1to2", "2to1"])
def test_every_kind_of_member_is_shown_and_replayed(bridge, application, extensibility, written, offered):
    node, early = bridge("--dds-representation", offered), application()
    sent, shown = everything(extensibility)
    writer = early.publish("all", sent, written)
    writer.dispose(sent[2])
    events = node.holds("all", 4)
    assert events[0]["data"] == shown
    assert (events[3]["kind"], events[3]["instance"]) == ("dispose", ["gone", "9"])
    early.exit()
    late = application().reader("all", type(sent[0]), XCDR1 if offered == "xcdr1" else XCDR2)
    assert late.gets(3) == sent
    assert {sample.serial for sample in late.sees_disposed()} == {9}


def test_a_changed_type_is_a_new_version_and_each_is_replayed_as_itself(bridge, application):
    @dataclass
    class Wider(IdlStruct, typename="plant::Reading"):
        station: str
        annotations.key("station")
        count: types.int32
        wind: types.float64

    node, old, new = bridge(), application(), application()
    writers = [old.publish("levels", readings(1)), new.publish("levels", [Wider("south", 1, 2.5)])]
    assert [event["schema"]["seq"] for event in node.holds("levels", 2)] == [1, 2]
    assert [schema["field_count"] for schema in node.schemas("levels")] == [2, 3]
    for writer in writers:
        writer.__del__()
    node.restart()
    assert old.reader("levels", Reading).gets(1) == readings(1)
    assert new.reader("levels", Wider).gets(1) == [Wider("south", 1, 2.5)]


def raw_writer(site, topic, kind):
    """Gives a function that writes any bytes as a string of this type, which has just one."""

    @dataclass
    class Raw(IdlStruct, typename=kind.__idl_typename__):
        data: types.sequence[types.byte]

    writer = site.writer(topic, disguised(Raw, kind))
    return lambda data: writer.write(Raw(data))


def test_text_that_is_not_utf8_keeps_its_bytes(bridge, application):
    node, early = bridge(), application()
    write = raw_writer(early, "notes", Line)
    write(b"caf\xe9\0")
    [event] = node.holds("notes", 1)
    assert event["data"]["data"] == "café"
    assert base64.b64decode(event["data"]["_cdr"])[4:13] == b"\5\0\0\0caf\xe9\0"
    early.exit()

    @dataclass
    class Raw(IdlStruct, typename=Line.__idl_typename__):
        data: types.sequence[types.byte]

    [got] = application().reader("notes", disguised(Raw, Line)).gets(1)
    assert bytes(got.data) == b"caf\xe9\0"


def test_samples_that_the_store_refuses_are_counted_and_the_rest_are_kept(bridge, application):
    node = bridge()
    node.run("topic", "set", "levels", "--max-instances", 1)
    writer = application().publish("levels", readings(6))
    node.reaches("levels", stored=3, refused=3)
    node.warns("max_instances")
    del writer


def test_a_sample_past_the_size_limit_is_refused_unread(bridge, application):
    node = bridge("--max-sample-bytes", "100kB")
    writer = application().publish("notes", [Line("a" * 120_000), Line("b")])
    node.reaches("notes", stored=1, refused=1)
    node.warns("bytes of CDR are past --max-sample-bytes")
    del writer


def test_only_the_named_topics_are_bridged(bridge, application):
    node, site = bridge("--dds-topics", "plant/*"), application()
    other = site.writer("levels", Reading, readers=0)
    other.write(Reading("north", 0))
    writer = site.publish("plant/levels", readings(1))
    node.holds("plant/levels", 1)
    assert [topic["name"] for topic in node.get("topics")] == ["plant/levels"]
    assert other.get_matched_subscriptions() == []
    del writer


def compiled(node, topic):
    """The type that Cyclone's IDL compiler makes of `schema export`, by the type objects in its C."""
    (node.directory / "exported.idl").write_text(node.run("schema", "export", topic))
    subprocess.run(["idlc", "-Wno-implicit-extensibility", "exported.idl"], cwd=node.directory, check=True)
    blobs = re.findall(
        r"define TYPE_(?:INFO|MAP)_CDR_\w+ \(.*?\{(.*?)\}", (node.directory / "exported.c").read_text(), re.DOTALL
    )
    information, mapping = (bytes.fromhex("".join(re.findall(r"0x(..)", blob))) for blob in blobs)
    own = TypeInformation.deserialize(information, has_header=False, use_version_2=True).complete
    pairs = TypeMapping.deserialize(mapping, has_header=False, use_version_2=True).identifier_object_pair_complete
    objects = {pair.type_identifier: pair.type_object for pair in pairs}
    kind, _ = XTInterpreter.xt_to_class(own.typeid_with_size.type_id, objects)
    kind.__idl__.fill_type_data()
    kind.__idl__._xt_bytedata = (information, mapping)
    return kind


def test_a_feed_is_offered_in_the_type_that_its_schema_exports_as(bridge, application):
    node, site = bridge("--dds-topics", "tides/*"), application()
    node.run(
        "pub", "tides/today", "--key", "Harbour name", "--format", "csv", given="Harbour name,m\nQuay,2.5\nMere,\n"
    )
    kind = compiled(node, "tides/today")
    late = site.reader("tides/today", kind)
    assert sorted(late.gets(2), key=str) == [kind("Mere", None), kind("Quay", 2.5)]
    live = site.reader("tides/today", kind, VOLATILE)
    node.reaches("tides/today", readers=2)
    node.run("pub", "tides/today", given='{"Harbour name":"Quay","m":3}')
    assert live.gets(1) == [kind("Quay", 3.0)]
    node.run("topic", "dispose", "tides/today", "Mere")
    assert {sample.Harbour_name for sample in late.sees_disposed()} == {"Mere"}

    node.run("pub", "tides/today", given='{"Harbour name":"Haven","m":1,"wind":{"knots":[9,14]}}')
    got = application().reader("tides/today", compiled(node, "tides/today")).gets(4)
    assert [sample.wind and sample.wind.knots for sample in got] == [None, None, None, [9, 14]]


def test_a_declared_schema_is_announced_as_the_compiler_announces_its_idl(bridge, application, tmp_path):
    node = bridge("--dds-topics", "*")
    stop = [
        {"name": "at", "type": "timestamp"},
        {"name": "mode", "type": {"enum": ["idle", "busy"]}},
        {"name": "raw", "type": "bytes<300>"},
        {"name": "grid", "type": "array<array<int16,2>,2>"},
        {"name": "prices", "type": "sequence<optional<decimal>>"},
        {"name": "pairs", "type": "sequence<array<float32,2>,4>"},
    ]
    place = {"struct": [{"name": "site", "type": "string<8>"}, {"name": "height", "type": "float32"}]}
    fields = [{"name": "place", "type": place}, {"name": "stops", "type": {"sequence": {"struct": stop}}}]
    (tmp_path / "schema.json").write_text(json.dumps({"key": ["place.site"], "fields": fields}))
    node.run("schema", "import", tmp_path / "schema.json", "--topic", "trip")
    values = ["2020-03-23T17:05:00Z", "busy", "AQI=", [[1, 2], [3, 4]], [1.25, None], [[0.5, 1]]]
    stops = [{field["name"]: value for field, value in zip(stop, values, strict=True)}]
    node.run("pub", "trip", given=json.dumps({"place": {"site": "a", "height": 0.5}, "stops": stops}))
    [got] = application().reader("trip", compiled(node, "trip")).gets(1)
    [first] = got.stops
    assert (got.place.site, got.place.height, first.at, first.mode.name) == ("a", 0.5, values[0], "busy")
    assert (bytes(first.raw), first.grid, first.prices, first.pairs) == (b"\1\2", values[3], ["1.25", ""], values[5])


def test_a_described_type_that_has_no_schema_is_stored_and_replayed_as_bytes(bridge, application):
    @dataclass
    class Clashing(IdlStruct, typename="plant::Clashing"):
        text: str
        # The bridge has a field of this name itself.
        _cdr: types.int32

    node, early, sent = bridge(), application(), [Clashing("abc", 1), Clashing("", 2)]
    writer = early.publish("odd", sent)
    assert node.holds("odd", 2)[0]["data"] == {"_cdr": base64.b64encode(sent[0].serialize()).decode()}
    writer.__del__()
    node.restart()
    assert application().reader("odd", Clashing).gets(2) == sent


def test_a_keyless_topic_is_disposed_as_a_whole(bridge, application):
    node, early = bridge(), application()
    early.publish("notes", [Line("a")]).dispose(Line(""))
    assert [event["kind"] for event in node.holds("notes", 2)] == ["sample", "dispose"]
    early.exit()
    late = application().reader("notes", Line)
    assert late.gets(1) == [Line("a")]
    late.sees_disposed()


def test_a_name_that_dds_refuses_is_warned_of(bridge):
    node = bridge("--dds-topics", "*")
    node.run("pub", "line 1", given='{"a":1}')
    node.reaches("line 1", unfit=1, replayed=0)
    node.warns("cannot be offered")
