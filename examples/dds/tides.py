#!/usr/bin/env python3
"""An ordinary DDS program, which knows nothing of Waystation: `tides.py write` or `tides.py read`.

Beside `waystation serve --dds-domain 0`, a reader gets the samples of a writer that has exited.
"""

import sys
import time
from dataclasses import dataclass
from datetime import datetime

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import IdlStruct, annotations
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic
from cyclonedds.util import duration


@dataclass
class Tide(IdlStruct, typename="example::Tide"):
    harbour: str
    annotations.key("harbour")
    metres: float


QOS = Qos(
    Policy.Reliability.Reliable(duration(seconds=1)),
    Policy.Durability.TransientLocal,
    Policy.History.KeepAll,
)


def write(participant: DomainParticipant, topic: Topic[Tide]) -> None:
    writer = DataWriter(participant, topic, QOS)
    # Nobody can keep the samples of a writer that is gone before it has been discovered.
    while not writer.get_matched_subscriptions():
        time.sleep(0.05)
    for harbour, metres in [("Northquay", 2.4), ("Saltmere", 1.9), ("Northquay", 2.6)]:
        writer.write(Tide(harbour, metres))
    writer.wait_for_acks(duration(seconds=10))


def read(participant: DomainParticipant, topic: Topic[Tide]) -> None:
    """Ends after three seconds without a sample."""
    for tide in DataReader(participant, topic, QOS).take_iter(timeout=duration(seconds=3)):
        if isinstance(tide, Tide):
            written = datetime.fromtimestamp(vars(tide)["sample_info"].source_timestamp / 1e9)
            print(f"{written:%H:%M:%S} {tide.harbour} {tide.metres} m")


if __name__ == "__main__":
    if sys.argv[1:] not in (["write"], ["read"]):
        sys.exit(__doc__)
    member = DomainParticipant(0)
    (write if sys.argv[1] == "write" else read)(member, Topic(member, "example/tides", Tide))
