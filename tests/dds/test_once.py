"""Nothing is stored twice, and readers that are there get no echo."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from applications import VOLATILE
from relays import until
from shapes import Reading, readings


def counts(node):
    return [sample["count"] for sample in node.data("levels")]


@pytest.mark.parametrize("kill", [False, True])
def test_a_live_writer_that_sends_its_history_again_adds_nothing(bridge, application, kill):
    node = bridge()
    # Equal samples with equal timestamps are still two.
    writer = application().publish("levels", readings(3))
    for _ in range(2):
        writer.write(Reading("north", 3), timestamp=1)
    writer.dispose(Reading("south", 0))
    node.holds("levels", 6)
    node.restart(kill)
    writer.write(Reading("north", 4))
    node.reaches("levels", stored=1, duplicate=5, replayed=0)
    node.holds("levels", 7)
    assert counts(node) == [0, 1, 2, 3, 3, 4]


def test_what_the_store_has_superseded_does_not_come_back(bridge, application):
    node = bridge()
    node.run("topic", "set", "levels", "--history-depth", 1)
    writer = application().publish("levels", readings(1, ["north"]))
    for count in (1, 2):
        node.reaches("levels", stored=count)
        writer.write(Reading("north", count))
    node.reaches("levels", stored=3)
    node.restart()
    node.reaches("levels", duplicate=3, stored=0)
    assert counts(node) == [2]


def test_two_bridged_sites_store_and_deliver_each_sample_once(relay, application, domain):
    here = relay("--dds-domain", domain)
    there = relay("--dds-domain", domain + 1, "--peer", here.link)
    sites = [application(domain), application(domain + 1)]
    readers = [site.reader("levels", Reading) for site in sites]
    writers = [site.writer("levels", Reading, readers=2) for site in sites]
    for count in range(6):
        writers[count % 2].write(Reading("north", count))
        for reader in readers:
            assert [sample.count for sample in reader.gets(count + 1)] == list(range(count + 1))
    for node in (here, there):
        node.reaches("levels", stored=3, replayed=3)
        assert sorted(counts(node)) == list(range(6))


def test_two_linked_bridges_in_one_domain_store_once_and_stand_in_for_each_other(bridge, application):
    senior = bridge()
    junior = bridge("--peer", senior.link)
    until(lambda: junior.get("dds")["other_bridges"] == 1)
    writer = application().publish("levels", readings(4), VOLATILE, readers=2)
    junior.reaches("levels", duplicate=4, stored=0)
    writer.__del__()
    senior.reaches("levels", stored=4, replayed=4)
    late = application().reader("levels", Reading)
    assert late.gets(4) == readings(4)
    assert junior.bridged("levels")["replayed"] == 0

    senior.stop()
    junior.reaches("levels", replayed=4, stored=0)
    writer = application().publish("levels", readings(1, start=4), readers=2)
    junior.reaches("levels", stored=1)
    assert counts(junior) == list(range(5))


def test_a_bridge_does_not_store_what_another_replays(bridge, application):
    first, early = bridge(), application()
    writer = early.publish("levels", readings(3))
    first.holds("levels", 3)
    writer.__del__()
    first.reaches("levels", replayed=3)
    second = bridge()
    writer = early.publish("levels", readings(1, start=3), readers=2)
    second.reaches("levels", stored=1)
    assert counts(second) == [3]
    assert counts(first) == [0, 1, 2, 3]


def test_readers_that_were_there_do_not_get_a_writers_samples_again(bridge, application):
    node, site = bridge("--dds-topics", "levels"), application()
    readers = [site.reader("levels", Reading), site.reader("levels", Reading, VOLATILE)]
    node.reaches("levels", readers=2)
    writer = application().publish("levels", readings(3), readers=3)
    node.holds("levels", 3)
    writer.__del__()
    node.reaches("levels", writers=0)
    node.run("pub", "levels", given='{"station":"east","count":3}')
    for reader in readers:
        assert [sample.count for sample in reader.gets(4)] == [0, 1, 2, 3]
    assert node.bridged("levels")["replayed"] == 1
    assert [sample.count for sample in application().reader("levels", Reading).gets(4)] == [0, 1, 2, 3]


def test_a_reader_that_comes_while_a_crashed_writer_seems_alive_gets_its_history(bridge, application, domain):
    node = bridge()
    program = f"""
import os, time, applications, shapes
os.environ["CYCLONEDDS_URI"] = "<Discovery><LeaseDuration>2s</LeaseDuration></Discovery>"
writer = applications.Application({domain}).publish("levels", shapes.readings(3))
time.sleep(60)"""
    with subprocess.Popen([sys.executable, "-c", program], cwd=Path(__file__).parent) as crashing:
        node.holds("levels", 3)
        crashing.send_signal(signal.SIGKILL)
    assert application().reader("levels", Reading).gets(3) == readings(3)
