"""DDS programs that know nothing of Waystation, made with Cyclone's Python package."""

from cyclonedds.core import InstanceState, Policy, Qos
from cyclonedds.domain import DomainParticipant
from cyclonedds.pub import DataWriter, Publisher
from cyclonedds.sub import DataReader, Subscriber
from cyclonedds.topic import Topic
from cyclonedds.util import duration

from relays import PATIENCE, until

LASTING = Qos(
    Policy.Reliability.Reliable(duration(seconds=PATIENCE)),
    Policy.Durability.TransientLocal,
    Policy.History.KeepAll,
)
WHOLE_HISTORY = Qos(Policy.DurabilityService(0, Policy.History.KeepAll, -1, -1, -1))
VOLATILE = Policy.Durability.Volatile
# 2021-01-01T00:00:00.123456789Z
EPOCH = 1_609_459_200_123_456_789
SECOND = 1_000_000_000


class Application:
    def __init__(self, domain):
        self.participant = DomainParticipant(domain)

    def exit(self):
        self.participant.__del__()

    def writer(self, topic, kind, *policies, partition=(), readers=1):
        """A reliable TRANSIENT_LOCAL writer, unless `policies` say otherwise, once it has met its readers."""
        publisher = Publisher(self.participant, Qos(Policy.Partition(partition)))
        qos = Qos(*policies, base=LASTING + WHOLE_HISTORY)
        writer = DataWriter(publisher, Topic(self.participant, topic, kind), qos)
        until(lambda: len(writer.get_matched_subscriptions()) >= readers)
        return writer

    def publish(self, topic, samples, *policies, **options):
        """Writes the samples a second apart by their timestamps, and gives the writer."""
        writer = self.writer(topic, type(samples[0]), *policies, **options)
        for at, sample in enumerate(samples):
            writer.write(sample, timestamp=EPOCH + at * SECOND)
        assert writer.wait_for_acks(duration(seconds=PATIENCE))
        return writer

    def reader(self, topic, kind, *policies, partition=()):
        subscriber = Subscriber(self.participant, Qos(Policy.Partition(partition)))
        return Reader(DataReader(subscriber, Topic(self.participant, topic, kind), Qos(*policies, base=LASTING)))


class Reader:
    def __init__(self, reader):
        self.reader, self.samples, self.disposed = reader, [], []

    def poll(self):
        for sample in self.reader.take(1000):
            if sample.sample_info.valid_data:
                self.samples.append(sample)
            if sample.sample_info.instance_state == InstanceState.NotAliveDisposed:
                self.disposed.append(getattr(sample, "key_sample", sample))
        return self

    def gets(self, count):
        """Waits for this many samples in all, and gives what it then has in the order of their timestamps."""
        until(lambda: len(self.poll().samples) >= count)
        return sorted(self.samples, key=lambda sample: sample.sample_info.source_timestamp)

    def sees_disposed(self):
        return until(lambda: self.poll().disposed)
