//! The comparisons as an SVG of bars, each panel on its own linear scale from zero.

use crate::figures::{Figures, Unit};
use crate::targets::{JETSTREAM_REPLAY, JETSTREAM_SYNCED, REDIS, best};

const OURS: &str = "Waystation";
const WIDTH: usize = 760;
const MARGIN: usize = 20;
const BAR_LEFT: usize = 240;
const BAR_WIDTH: f64 = 420.0;
const LINE: usize = 21;

/// It has its own background, so it stays readable on a page whose theme is not the system's.
const STYLE: &str = "
text { font: 13px 'DejaVu Sans', system-ui, sans-serif; fill: #1f2328 }
.title { font-weight: bold } .page { fill: #ffffff } .ours { fill: #0969da } .peer { fill: #8c959f }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .page { fill: #0d1117 } .ours { fill: #4493f8 } .peer { fill: #6e7681 }
}
";

type Bar = (&'static str, &'static [&'static str]);

const PANELS: [(&str, Unit, &[Bar]); 7] = [
    (
        "Acknowledged writes of 128 B (more is better)",
        Unit::PerSecond,
        &[
            (OURS, &["write.waystation"]),
            ("Redis, synced", REDIS),
            ("JetStream, synced", JETSTREAM_SYNCED),
            ("JetStream, unsynced", &["write.jetstream"]),
            ("JetStream, unsynced batches", &["write.jetstream_batched"]),
            ("Bare append and sync", &["write.append"]),
        ],
    ),
    (
        "The same, keeping the last 10 of each key",
        Unit::PerSecond,
        &[
            (OURS, &["keep_last.waystation"]),
            ("JetStream, unsynced", &["keep_last.jetstream"]),
            ("JetStream, unsynced batches", &["keep_last.jetstream_batched"]),
        ],
    ),
    (
        "An empty relay catches up",
        Unit::PerSecond,
        &[(OURS, &["catch_up.waystation"]), ("JetStream leaf mirror", &["catch_up.jetstream"])],
    ),
    (
        "Replay to a reader",
        Unit::PerSecond,
        &[(OURS, &["replay.waystation"]), ("JetStream ordered consumer", JETSTREAM_REPLAY)],
    ),
    (
        "Publishing the rows of flights.csv",
        Unit::PerSecond,
        &[
            (OURS, &["flights.waystation"]),
            ("JetStream, unsynced", &["flights.jetstream"]),
            ("JetStream, unsynced batches", &["flights.jetstream_batched"]),
        ],
    ),
    (
        "Median round trip of 128 B (less is better)",
        Unit::Microseconds,
        &[
            (OURS, &["round_trip.128.opaque"]),
            ("Waystation, polling off", &["round_trip.128.no-poll"]),
            ("Cyclone DDS", &["round_trip.128.cyclone"]),
            ("Raw TCP", &["round_trip.128.raw-tcp"]),
        ],
    ),
    (
        "Median round trip of 16 KiB (less is better)",
        Unit::Microseconds,
        &[
            (OURS, &["round_trip.16384.opaque"]),
            ("Waystation, busy-polling", &["round_trip.16384.busy-poll"]),
            ("Cyclone DDS", &["round_trip.16384.cyclone"]),
            ("Raw TCP", &["round_trip.16384.raw-tcp"]),
        ],
    ),
];

pub fn draw(figures: &Figures) -> String {
    let (mut body, mut y) = (String::new(), 0);
    for (title, unit, bars) in PANELS {
        let measured = |&(label, names): &Bar| Some((label, best(figures, names)?));
        let bars: Vec<_> = bars.iter().filter_map(measured).collect();
        let Some(longest) = bars.iter().map(|&(_, value)| value).reduce(f64::max) else { continue };
        y += LINE + 12;
        body += &format!("<text class='title' x='{MARGIN}' y='{y}'>{title}</text>\n");
        for (label, value) in bars {
            y += LINE;
            let class = if label.starts_with("Waystation") { "ours" } else { "peer" };
            let width = (BAR_WIDTH * value / longest).round().max(1.0) as usize;
            let (top, end, value) = (y - 12, BAR_LEFT + width + 6, unit.show(value));
            body += &format!(
                "<text x='{MARGIN}' y='{y}'>{label}</text>\
                 <rect class='{class}' x='{BAR_LEFT}' y='{top}' width='{width}' height='15'/>\
                 <text x='{end}' y='{y}'>{value}</text>\n"
            );
        }
    }
    let height = y + MARGIN;
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height}' \
         viewBox='0 0 {WIDTH} {height}' role='img'>\n<title>Waystation beside other brokers</title>\n\
         <style>{STYLE}</style>\n<rect class='page' width='100%' height='100%' rx='6'/>\n{body}</svg>\n"
    )
}
