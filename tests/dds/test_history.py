"""What a late reader gets."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from cyclonedds.core import Policy
from cyclonedds.util import duration

from applications import EPOCH, SECOND, VOLATILE
from relays import ENVIRONMENT, until
from shapes import Frame, Line, Reading, readings


def test_history_outlives_its_writer_and_a_restart_with_its_times_and_disposes(bridge, application):
    node, early, sent = bridge(), application(), readings(6)
    early.publish("levels", sent).dispose(Reading("south", 0), timestamp=EPOCH + 9 * SECOND)
    events = node.holds("levels", 7)
    early.exit()
    assert [event.get("data") for event in events[:2]] == [
        {"station": "north", "count": 0},
        {"station": "south", "count": 1},
    ]
    assert events[0]["source_time"] == "2021-01-01T00:00:00.123456789Z"
    assert [events[6][name] for name in ("kind", "instance", "source_time")] == [
        "dispose",
        ["south"],
        "2021-01-01T00:00:09.123456789Z",
    ]
    [schema] = node.schemas("levels")
    assert (schema["field_types"], schema["key_fields"]) == (["string", "int32"], ["station"])
    assert schema["dds_type"]["name"] == "plant::Reading"

    node.restart()
    late = application().reader("levels", Reading)
    assert late.gets(6) == sent
    assert [sample.sample_info.source_timestamp for sample in late.gets(6)] == [EPOCH + n * SECOND for n in range(6)]
    assert {sample.station for sample in late.sees_disposed()} == {"south"}
    node.reaches("levels", replayed=6, stored=0, readers=1, writers=0)
    assert 'waystation_dds_samples_total{outcome="replayed"} 6' in node.text("/metrics")
    assert '"replayed":6' in node.run("status", "--json")


def test_large_and_small_samples_cross_two_relays_with_a_tenth_of_the_packets_lost(relay, application, domain):
    rules = "table inet loss { chain in { type filter hook input priority 0; meta l4proto udp "
    rules += "numgen random mod 10 == 0 counter drop; }; }"
    subprocess.run(["nft", rules], check=True)
    here = relay("--dds-domain", domain)
    middle = relay("--peer", here.link)
    frames = [Frame(n, [(n + at) % 251 for at in range(120_000)]) for n in range(4)]
    sent, early = readings(200), application()
    writers = [early.publish("camera", frames), early.publish("levels", sent)]
    writers[1].dispose(Reading("north", 0))
    middle.holds("camera", 4)
    middle.holds("levels", 201)
    early.exit()
    here.stop()

    there = relay("--dds-domain", domain + 1, "--peer", middle.link)
    late = application(domain + 1)
    camera, levels = late.reader("camera", Frame), late.reader("levels", Reading)
    assert [(got.number, bytes(got.pixels)) for got in camera.gets(4)] == [(f.number, bytes(f.pixels)) for f in frames]
    assert levels.gets(200) == sent
    assert {sample.station for sample in levels.sees_disposed()} == {"north"}
    assert there.bridged("levels")["stored"] == 0
    assert "packets 0 " not in subprocess.check_output(["nft", "list", "ruleset"], text=True)


def test_partitions_and_ros_names_are_kept(bridge, application):
    node, early = bridge(), application()
    partitions = [[], ["left"], ["left", "right"], ["zone*"]]
    writers = []
    for count, partition in enumerate(partitions, 1):
        writers.append(early.publish("rt/robot/chatter", [Line(",".join(partition))], VOLATILE, partition=partition))
        node.holds("rt/robot/chatter", count)
    early.exit()
    node.restart()
    for partition, wanted in [([], [""]), (["left"], ["left", "left,right"]), (["zone7"], ["zone*"])]:
        reader = application().reader("rt/robot/chatter", Line, partition=partition)
        assert sorted(sample.data for sample in reader.gets(len(wanted))) == wanted
        assert len(reader.reader.get_matched_publications()) == len(wanted)


def test_a_late_reader_gets_the_depth_of_the_topic_and_nothing_after_a_purge(bridge, application):
    node, early = bridge("--dds-topics", "levels"), application()
    node.run("topic", "set", "levels", "--history-depth", 2)
    writer = early.publish("levels", readings(2))
    node.reaches("levels", stored=2)
    writer.__del__()
    node.reaches("levels", replayed=2)
    node.run("pub", "levels", given="".join(f'{{"station":"north","count":{n}}}\n' for n in (2, 3)))
    node.reaches("levels", replayed=4)
    late = application().reader("levels", Reading)
    assert [sample.count for sample in late.gets(3)] == [1, 2, 3]

    node.run("topic", "purge", "levels")
    until(lambda: not late.reader.get_matched_publications())


def test_a_history_past_the_limit_is_cut_to_its_newest_with_a_warning(bridge, application):
    node, early, sent = bridge("--dds-max-history", "10kB"), application(), readings(100)
    writer = early.publish("levels", sent)
    node.holds("levels", 100)
    writer.__del__()
    node.warns("--dds-max-history")
    got = application().reader("levels", Reading)
    until(lambda: sent[-1] in got.poll().samples and sent[-2] in got.samples)
    assert got.gets(20) == sent[-len(got.samples) :]
    assert len(got.samples) < 32


@pytest.mark.parametrize(
    "policies",
    [
        [Policy.Ownership.Exclusive, Policy.Deadline(duration(seconds=5))],
        [Policy.Liveliness.Automatic(duration(seconds=5)), Policy.DestinationOrder.BySourceTimestamp],
    ],
)
def test_a_reader_that_insists_on_its_writers_qos_is_served(bridge, application, policies):
    node, early, sent = bridge(), application(), readings(4)
    writer = early.publish("levels", sent, *policies)
    node.holds("levels", 4)
    writer.__del__()
    assert application().reader("levels", Reading, *policies).gets(4) == sent


def test_a_best_effort_writer_is_stored(bridge, application):
    node = bridge()
    writer = application().writer("levels", Reading, Policy.Reliability.BestEffort, VOLATILE)
    until(lambda: writer.write(Reading("north", 1)) or node.data("levels"))
    assert node.data("levels")[0] == {"station": "north", "count": 1}


@pytest.mark.parametrize("durability", [Policy.Durability.Transient, Policy.Durability.Persistent])
def test_a_reader_that_asks_for_more_than_transient_local_is_warned_of(bridge, application, durability):
    node = bridge()
    reader = application().reader("levels", Reading, durability)
    [warning] = node.warns("TRANSIENT_LOCAL")
    assert warning.startswith('topic "levels" ')
    assert reader.poll().samples == []


@pytest.mark.parametrize(("flags", "alive"), [([], 2), (["--dds-autodispose", "lev*=apply"], 0)])
def test_a_writer_that_unregisters_or_exits_disposes_only_if_that_is_asked_for(bridge, application, flags, alive):
    node, early = bridge(*flags), application()
    writer = early.publish("levels", readings(2), Policy.WriterDataLifecycle(True))
    writer.unregister_instance(Reading("north", 0))
    assert node.holds("levels", 3)[2]["kind"] == ("unregister" if alive else "dispose")
    early.exit()
    node.reaches("levels", writers=0)
    # It is stored after whatever the exit brought about.
    later = application().publish("levels", [Reading("east", 9)])
    until(lambda: {"station": "east", "count": 9} in node.data("levels"))
    assert len(node.data("levels", "latest=true")) == alive + 1
    assert len(node.data("levels")) == 3
    del later


@pytest.mark.parametrize(
    ("first", "second"), [([VOLATILE], []), ([VOLATILE, Policy.Reliability.BestEffort], [VOLATILE])]
)
def test_a_brief_writer_loses_nothing_to_the_reader_made_for_a_weaker_one(bridge, application, first, second):
    node, site = bridge(), application()
    topics = [f"levels{n}" for n in range(20)]
    writers = [site.writer(topic, Reading, *first, readers=0) for topic in topics]
    until(lambda: all(writer.get_matched_subscriptions() for writer in writers))
    for topic in topics:
        site.publish(topic, readings(3), *second).__del__()
    for topic in topics:
        node.holds(topic, 3)


def test_fragments_need_not_be_whole_words(bridge, application, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "CYCLONEDDS_URI", "<General><FragmentSize>1301B</FragmentSize></General>")
    node, early = bridge(), application()
    early.publish("camera", [Frame(1, [7] * 20_000)])
    node.holds("camera", 1)
    early.exit()
    [got] = application().reader("camera", Frame).gets(1)
    assert bytes(got.pixels) == b"\7" * 20_000


@pytest.mark.parametrize("way", ["gateway", "bundle"])
def test_history_reaches_another_site(relay, application, domain, tmp_path, way):
    here = relay("--dds-domain", domain, "--domain", 1, "--accept-domain", 2)
    application().publish("levels", readings(4)).dispose(Reading("south", 0))
    here.holds("levels", 5)
    if way == "gateway":
        there = relay("--dds-domain", domain + 1, "--domain", 2, "--gateway", here.link)
    else:
        there = relay("--dds-domain", domain + 1, "--domain", 1)
        here.run("bundle", "export", "-o", tmp_path / "site.bundle")
        there.run("bundle", "import", tmp_path / "site.bundle")
    late = application(domain + 1).reader("levels", Reading)
    assert late.gets(4) == readings(4)
    assert [sample.sample_info.source_timestamp for sample in late.gets(4)] == [EPOCH + n * SECOND for n in range(4)]
    assert {sample.station for sample in late.sees_disposed()} == {"south"}
    there.reaches("levels", stored=0, replayed=4)


@pytest.mark.parametrize("flags", [[], ["--insecure"]])
def test_the_open_domain_is_warned_of_unless_that_is_allowed(bridge, capfd, flags):
    bridge(*flags)
    assert ("DDS has no authentication" in capfd.readouterr().err) == (not flags)


def test_a_frozen_reader_does_not_hold_up_the_stop_for_each_of_its_writers(bridge, application, domain):
    node, site = bridge(), application()
    program = f"""
import os, time, applications, shapes
os.environ["CYCLONEDDS_URI"] = "<Discovery><LeaseDuration>10min</LeaseDuration></Discovery>"
reader = applications.Application({domain}).reader("levels", shapes.Reading, partition=["*"])
time.sleep(600)"""
    with subprocess.Popen([sys.executable, "-c", program], cwd=Path(__file__).parent) as frozen:
        try:
            node.reaches("levels", readers=1)
            frozen.send_signal(signal.SIGSTOP)
            writers = [site.publish("levels", readings(1), VOLATILE, partition=[f"p{n}"]) for n in range(70)]
            node.reaches("levels", replayed=len(writers))
            node.stop()
        finally:
            frozen.kill()
