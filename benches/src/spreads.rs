//! The tables that show a whole spread of times for each case.

use crate::figures::Figures;
use crate::figures::Unit::{self, Megabits, Microseconds, Milliseconds, PerSecond};

const TIMES: [(&str, &str); 7] = [
    ("Median", "median_us"),
    ("Mean", "mean_us"),
    ("p99", "p99_us"),
    ("Worst", "worst_us"),
    ("Deviation", "deviation_us"),
    ("Jitter", "jitter_us"),
    ("Worst jitter", "max_jitter_us"),
];

struct Spread {
    heading: &'static str,
    /// That of the times, and how many microseconds it is.
    unit: (Unit, f64),
    /// Each with the start of its figures' names.
    cases: &'static [(&'static str, &'static str)],
    /// The columns after the times.
    more: &'static [(&'static str, &'static str, Unit)],
}

const SPREADS: [Spread; 3] = [
    Spread {
        heading: "Round trips of 1,024 B by QoS",
        unit: (Microseconds, 1.0),
        cases: &[
            ("Reliable, wait-set, budget 0", "qos.reliable.1"),
            ("Best effort", "qos.best-effort.1"),
            ("Polling", "qos.polling.1"),
            ("Budget 100 µs", "qos.budget-100us.1"),
            ("Load between two other nodes", "qos.load-elsewhere.1"),
            ("Load on the same link", "qos.load-on-link.1"),
            ("10 Mbit/s, priorities 1 and 1: first topic", "qos.equal-priorities.1"),
            ("The same: second topic", "qos.equal-priorities.2"),
            ("10 Mbit/s, priorities 1 and 5: first topic", "qos.two-priorities.1"),
            ("The same: second topic", "qos.two-priorities.2"),
        ],
        more: &[("One-way rate", "per_second", PerSecond), ("Load", "load_mbit_s", Megabits)],
    },
    Spread {
        heading: "One-way delay beside a catch-up at 10 Mbit/s",
        unit: (Milliseconds, 1e3),
        cases: &[
            ("Our cap, urgent", "overtake.cap.1"),
            ("Our cap, equal priority", "overtake.cap.0"),
            ("A slow router, urgent", "overtake.line.1"),
            ("A slow router, equal priority", "overtake.line.0"),
        ],
        more: &[("Catch-up", "catch_up_mbit_s", Megabits), ("Link", "link_mbit_s", Megabits)],
    },
    Spread {
        heading: "Round trips through ports",
        unit: (Microseconds, 1.0),
        cases: &[
            ("100 B, one partition", "ports.100.one-partition"),
            ("100 B, queuing, polling", "ports.100.queuing"),
            ("100 B, sampling, polling", "ports.100.sampling"),
            ("100 B, queuing, blocking", "ports.100.blocking"),
            ("100 B, raw TCP", "ports.100.raw-tcp"),
            ("4096 B, one partition", "ports.4096.one-partition"),
            ("4096 B, queuing, polling", "ports.4096.queuing"),
            ("4096 B, sampling, polling", "ports.4096.sampling"),
            ("4096 B, queuing, blocking", "ports.4096.blocking"),
            ("4096 B, raw TCP", "ports.4096.raw-tcp"),
        ],
        more: &[("Least", "min_us", Microseconds)],
    },
];

/// Those that were measured, as Markdown.
pub fn tables(figures: &Figures) -> impl Iterator<Item = String> {
    SPREADS.iter().filter_map(|Spread { heading, unit: (unit, micros), cases, more }| {
        let times = TIMES.map(|(title, measure)| (title, measure, *unit, *micros));
        let more = more.iter().map(|&(title, measure, unit)| (title, measure, unit, 1.0));
        let columns = Vec::from_iter(times.into_iter().chain(more));
        let line = |(case, name): &(&str, &str)| {
            figures.median(&format!("{name}.median_us"))?;
            let cells = columns.iter().map(|(_, measure, unit, scale)| {
                let figure = figures.median(&format!("{name}.{measure}"));
                figure.map(|figure| unit.show(figure / scale)).unwrap_or_default()
            });
            Some(format!("| {case} | {} |\n", cells.collect::<Vec<_>>().join(" | ")))
        };
        let lines: String = cases.iter().filter_map(line).collect();
        let titles = columns.iter().map(|(title, ..)| *title).collect::<Vec<_>>().join(" | ");
        let rule = "--:|".repeat(columns.len());
        (!lines.is_empty())
            .then(|| format!("### {heading}\n\n| Case | {titles} |\n|---|{rule}\n{lines}"))
    })
}
