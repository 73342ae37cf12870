//! The examples at the end of each `--help`.

use clap::Command;

/// By a command's path. Each fits a terminal of 80 columns.
const EXAMPLES: &[(&str, &[&str])] = &[
    ("", &["serve", "pub tides monday.csv --key harbour", "sub tides --once", "status"]),
    (
        "serve",
        &[
            "serve",
            "serve --data relay --peer hub.example.org:8471 --link-tls relay-tls",
            "serve --config waystation.toml --check",
        ],
    ),
    (
        "pub",
        &[
            "pub tides monday.csv tuesday.csv.gz --key harbour",
            "pub quakes feed.json --records features --replicas 1",
            "pub events < events.jsonl",
        ],
    ),
    (
        "sub",
        &[
            "sub tides --where 'tide_m > 2' --format table",
            "sub tides --once --latest",
            "sub tides --once --as-schema latest --format csv > tides.csv",
            "sub tides --topic-qos",
            "sub tides --partition 'north/*' --time-based-filter 1m",
        ],
    ),
    ("topic", &["topic list", "topic set tides --lifespan 30d"]),
    ("topic list", &["topic list", "topic list --json | jq -r '.[].name'"]),
    ("topic show", &["topic show tides", "topic show tides --json > tides.json"]),
    (
        "topic set",
        &[
            "topic set tides --history-depth 2 --dry-run",
            "topic set tides --max-samples 100000 --when-full evict_oldest",
            "topic set tides --file tides.json --lifespan none",
            "topic set valves --ownership exclusive --deadline 100ms",
        ],
    ),
    ("topic purge", &["topic purge tides"]),
    ("topic instances", &["topic instances tides"]),
    ("topic dispose", &["topic dispose tides Saltmere", "topic dispose berths '[\"Saltmere\",7]'"]),
    ("topic subscribers", &["topic subscribers tides", "topic subscribers tides --remove billing"]),
    ("schema", &["schema list tides", "schema diff tides 1 2"]),
    ("schema list", &["schema list", "schema list tides"]),
    ("schema show", &["schema show tides", "schema show tides 1"]),
    ("schema diff", &["schema diff tides", "schema diff tides 1 3"]),
    (
        "schema export",
        &["schema export tides > tides.idl", "schema export tides 1 --format json_schema"],
    ),
    (
        "schema import",
        &[
            "schema import lab.idl",
            "schema import Pump.fbt --prefix pump/ --tid",
            "schema import tides.json --topic tides --dry-run",
        ],
    ),
    ("status", &["status", "status --node https://hub.example.org:8470 --ca ca.pem --json"]),
    ("peer", &["peer list", "peer add hub.example.org:8471"]),
    ("peer list", &["peer list"]),
    ("peer add", &["peer add hub.example.org:8471 --bandwidth 64kB"]),
    ("peer remove", &["peer remove hub.example.org:8471"]),
    ("participants", &["participants", "participants --topic valves"]),
    ("publications", &["publications", "publications --topic valves --json | jq '.[].qos'"]),
    ("subscriptions", &["subscriptions", "subscriptions --topic valves"]),
    ("bench", &["bench", "bench write --keep-last 10 --dir /mnt/data"]),
    ("bench echo", &["bench echo"]),
    ("bench ports-echo", &["bench ports-echo system.toml"]),
    ("bench qos-echo", &["bench qos-echo polling 1024"]),
    ("bench backlog", &["bench backlog 1 500"]),
    (
        "bundle",
        &[
            "bundle have > site.have",
            "bundle export --for site.have -o site.bundle",
            "bundle import site.bundle",
        ],
    ),
    ("bundle have", &["bundle have > site.have"]),
    (
        "bundle export",
        &["bundle export -o backup.bundle", "bundle export --for site.have -o site.bundle"],
    ),
    ("bundle import", &["bundle import site.bundle"]),
    ("cert", &["cert init", "cert issue hub --host hub.example.org"]),
    ("cert init", &["cert init --name harbour-office"]),
    (
        "cert issue",
        &[
            "cert issue hub --host hub.example.org",
            "cert issue buoy-7 --send 'tides/*' --receive orders",
        ],
    ),
    ("cert list", &["cert list"]),
    ("cert show", &["cert show hub", "cert show --file /etc/waystation/tls/cert.pem"]),
    ("cert revoke", &["cert revoke buoy-7"]),
    (
        "token",
        &["token new ops --tokens tokens.json --admin '*'", "token list --tokens tokens.json"],
    ),
    ("token new", &["token new line-1 --tokens tokens.json --write 'plant/*'"]),
    ("token list", &["token list --tokens tokens.json"]),
    ("token revoke", &["token revoke line-1 --tokens tokens.json"]),
    ("verify", &["verify --data /var/lib/waystation"]),
    (
        "completions",
        &[
            "completions bash > /etc/bash_completion.d/waystation",
            "completions fish > ~/.config/fish/completions/waystation.fish",
        ],
    ),
];

/// Adds them to the command at `path`, and to all below it.
pub fn attach(mut command: Command, path: &str) -> Command {
    if let Some((_, examples)) = EXAMPLES.iter().find(|(owner, _)| *owner == path) {
        let mut text =
            command.get_after_help().map(|note| format!("{note}\n\n")).unwrap_or_default();
        let style = command.get_styles().get_header();
        text += &format!("{style}Examples:{style:#}");
        text.extend(examples.iter().flat_map(|example| ["\n  waystation ", example]));
        command = command.after_help(text);
    }
    command.mut_subcommands(|inner| {
        let path = format!("{path} {}", inner.get_name());
        attach(inner, path.trim_start())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks this command and all below it, and gives their number.
    fn check(command: &Command, path: &[&str]) -> usize {
        let asked = [&["waystation"], path, &["--help"]].concat();
        let help = crate::cli::command().try_get_matches_from(asked).unwrap_err().to_string();
        let (_, examples) =
            help.split_once("Examples:\n").unwrap_or_else(|| panic!("{path:?} has none"));
        assert!(!examples.trim().is_empty(), "{path:?} has none");
        for line in examples.lines() {
            assert!(line.len() <= 80, "too wide: {line}");
            let words = shlex::split(line).unwrap();
            let words: Vec<_> = words
                .iter()
                .map(String::as_str)
                .take_while(|w| !["|", "<", ">"].contains(w))
                .collect();
            assert!(words[1..].starts_with(path), "{path:?} shows another command: {line}");
            if let Err(error) = crate::cli::command().try_get_matches_from(words) {
                panic!("{line}\n{error}");
            }
        }
        let below = command.get_subcommands().map(|c| check(c, &[path, &[c.get_name()]].concat()));
        1 + below.sum::<usize>()
    }

    #[test]
    fn every_help_has_examples_that_parse() {
        assert_eq!(check(&crate::cli::command(), &[]), EXAMPLES.len());
    }
}
