//! The measurements, by the names that select them.

mod backbone;
mod dds;
mod flights;
mod footprint;
mod http;
mod latency;
mod ports;
mod qos;
mod scale;
mod sites;
mod throughput;

use std::fmt;

use anyhow::Result;
use clap::ValueEnum;

use crate::figures::Figures;
use crate::rig::Rig;
pub use latency::SIZES;

#[derive(Clone, Copy, ValueEnum)]
pub enum Work {
    /// Acknowledged writes over a link
    Write,
    /// The same at KEEP_LAST 10
    KeepLast,
    /// An empty relay fetches a million samples
    CatchUp,
    /// A library reader does
    Replay,
    /// flights.csv by pub, and its bytes a row
    Flights,
    /// Latency beside Cyclone DDS and a raw socket
    RoundTrip,
    /// Round trips by reliability, way of reading, latency budget, load and priority
    Qos,
    /// An urgent topic beside a catch-up on a 10 Mbit/s link
    Overtake,
    /// Round trips through partition ports, beside a raw socket
    Ports,
    /// The DDS bridge beside `ddsperf sub`
    Dds,
    /// One write at a time, and single writes with many in flight
    Unbatched,
    /// Concurrent HTTP writers
    Http,
    /// Memory, writes, start-up and reads at one and at ten million samples
    Scale,
    /// Memory for a million instances
    Instances,
    /// The bytes of a join between nodes in step
    Join,
    /// What a gateway spends on remote topics that nobody reads
    Gateway,
    /// A hub with 500 links, and with 2,500
    FanOut,
    /// An idle node's memory and processor time
    Idle,
    /// Samples through a hub into a NATS cluster and out again, beside publishing each to it
    Backbone,
    /// The way in, with a sync for every message in the cluster
    BackboneSynced,
    /// A hundred sites that write one sample at a time through such a hub
    Trickle,
    /// What a hub keeps of the blocks that it has left to the cluster
    Shed,
}

impl Work {
    pub fn measure(self, rig: &Rig, figures: &mut Figures) -> Result<()> {
        let measure = match self {
            Self::Write => throughput::write,
            Self::KeepLast => throughput::keep_last,
            Self::CatchUp => throughput::catch_up,
            Self::Replay => throughput::replay,
            Self::Flights => flights::measure,
            Self::RoundTrip => latency::measure,
            Self::Qos => qos::policies,
            Self::Overtake => qos::overtake,
            Self::Ports => ports::measure,
            Self::Dds => dds::measure,
            Self::Unbatched => throughput::unbatched,
            Self::Http => http::measure,
            Self::Scale => scale::measure,
            Self::Instances => footprint::instances,
            Self::Join => footprint::join,
            Self::Gateway => footprint::gateway,
            Self::FanOut => footprint::fan_out,
            Self::Idle => footprint::idle,
            Self::Backbone => backbone::measure,
            Self::BackboneSynced => backbone::synced,
            Self::Trickle => sites::trickle,
            Self::Shed => sites::shed,
        };
        measure(rig, figures)
    }
}

impl fmt::Display for Work {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}
