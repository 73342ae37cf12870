// A Fast DDS program that knows nothing of Waystation: `peer DOMAIN write|read`.
//
// It has the topics `gauges` and `valves`. A writer takes lines of `write N` and `dispose N` for both, until
// its input ends. A reader prints a line for each sample and each dispose until then.

#include <iostream>
#include <map>
#include <mutex>
#include <string>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.h>

#include "Gauge.cxx"
#include "GaugePubSubTypes.cxx"

using namespace eprosima::fastdds::dds;

static std::string show(const plant::Gauge& gauge) {
    return "gauge " + gauge.station() + " " + std::to_string(gauge.count()) + " " + gauge.grade() + " " +
           std::to_string(gauge.level());
}

static std::string show(const plant::Valve& valve) {
    return "valve " + std::to_string(valve.id()) + (valve.open() ? " open" : " shut");
}

static std::mutex printing;

template <class Sample> struct Printer : DataReaderListener {
    std::map<InstanceHandle_t, std::string> last;

    void on_data_available(DataReader* reader) override {
        const std::lock_guard<std::mutex> lock(printing);
        Sample sample;
        SampleInfo info;
        while (reader->take_next_sample(&sample, &info) == ReturnCode_t::RETCODE_OK) {
            if (info.valid_data) {
                std::cout << (last[info.instance_handle] = show(sample)) << std::endl;
            } else if (info.instance_state == NOT_ALIVE_DISPOSED_INSTANCE_STATE) {
                std::cout << "disposed " << last[info.instance_handle] << std::endl;
            }
        }
    }
};

template <class Qos> static Qos lasting(Qos qos) {
    qos.reliability().kind = RELIABLE_RELIABILITY_QOS;
    qos.durability().kind = TRANSIENT_LOCAL_DURABILITY_QOS;
    qos.history().kind = KEEP_ALL_HISTORY_QOS;
    return qos;
}

static Topic* make_topic(DomainParticipant* participant, const char* name, TypeSupport type) {
    type.register_type(participant);
    return participant->create_topic(name, type.get_type_name(), TOPIC_QOS_DEFAULT);
}

int main(int count, char** words) {
    if (count != 3) return 2;
    // Shared memory would reach beyond the test's network namespace.
    DomainParticipantQos qos;
    qos.transport().use_builtin_transports = false;
    qos.transport().user_transports.push_back(std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>());
    auto* participant = DomainParticipantFactory::get_instance()->create_participant(std::stoi(words[1]), qos);
    auto* gauges = make_topic(participant, "gauges", TypeSupport(new plant::GaugePubSubType));
    auto* valves = make_topic(participant, "valves", TypeSupport(new plant::ValvePubSubType));
    auto writing = lasting(DATAWRITER_QOS_DEFAULT);
    auto reading = lasting(DATAREADER_QOS_DEFAULT);
    writing.data_sharing().off();
    reading.data_sharing().off();
    Printer<plant::Gauge> gauge_printer;
    Printer<plant::Valve> valve_printer;

    if (std::string(words[2]) == "read") {
        auto* subscriber = participant->create_subscriber(SUBSCRIBER_QOS_DEFAULT);
        subscriber->create_datareader(gauges, reading, &gauge_printer);
        subscriber->create_datareader(valves, reading, &valve_printer);
        std::cin.get();
    } else {
        auto* publisher = participant->create_publisher(PUBLISHER_QOS_DEFAULT);
        auto* gauge_writer = publisher->create_datawriter(gauges, writing);
        auto* valve_writer = publisher->create_datawriter(valves, writing);
        std::string verb;
        for (int number; std::cin >> verb >> number;) {
            plant::Gauge gauge;
            gauge.station("a-station-with-a-long-name-" + std::to_string(number));
            gauge.count(number);
            gauge.grade('A');
            gauge.level(number + 0.5);
            plant::Valve valve;
            valve.id(number);
            valve.open(true);
            if (verb == "write") {
                gauge_writer->write(&gauge);
                valve_writer->write(&valve);
            } else {
                gauge_writer->dispose(&gauge, HANDLE_NIL);
                valve_writer->dispose(&valve, HANDLE_NIL);
            }
        }
    }
    participant->delete_contained_entities();
    DomainParticipantFactory::get_instance()->delete_participant(participant);
}
