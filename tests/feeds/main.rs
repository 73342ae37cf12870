//! The real feeds, through real processes. They are not a part of this repository: these tests
//! look in `$WAYSTATION_FEEDS`, or else in `../shared/feeds`.

#[path = "../process/mod.rs"]
mod process;
#[path = "../story/mod.rs"]
mod story;

use process::Node;
use serde_json::{Value, json};
use story::{Feed, assert_rows, cells, is_same};

const OLD_KEY: &str = "Province/State,Country/Region";

fn path(name: &str) -> String {
    let default = || format!("{}/../shared/feeds", env!("CARGO_MANIFEST_DIR"));
    format!("{}/{name}", std::env::var("WAYSTATION_FEEDS").unwrap_or_else(|_| default()))
}

fn jhu(days: &[&str]) -> Vec<String> {
    days.iter().map(|day| path(&format!("jhu-covid/{day}-2020.csv"))).collect()
}

fn early_jhu() -> Vec<String> {
    jhu(&["01-22", "01-23", "02-01", "03-01", "03-21"])
}

fn json_file(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(path(name)).unwrap()).unwrap()
}

#[test]
fn a_late_subscriber_gets_weather_and_a_changing_feed_after_their_publisher_is_gone() {
    let seqs = story::play(&[
        Feed { topic: "weather", key: "location", files: vec![path("weather.csv")] },
        Feed { topic: "covid", key: OLD_KEY, files: early_jhu() },
    ]);
    assert_eq!(seqs[0], [1; 2922]);
    let before_columns_were_added = 38 + 46 + 67;
    assert_eq!(seqs[1].len(), 580);
    assert!(
        seqs[1].is_sorted()
            && seqs[1][before_columns_were_added - 1] < seqs[1][before_columns_were_added]
    );
}

#[test]
fn airports_keep_keys_that_look_like_numbers_and_na_as_text() {
    let (node, file) = (Node::start(&[]), path("airports.csv"));
    node.run(&["pub", "airports", &file, "--key", "iata"]).ok();
    assert_rows(node.run(&["sub", "airports", "--once"]).rows().iter(), &[file]);
    assert_eq!(node.run(&["topic", "show", "airports"]).json()["instance_count"], 3376);
    assert_eq!(
        node.run(&["sub", "airports", "--once", "--instance", r#"["0E8"]"#]).rows()[0]["iata"],
        "0E8"
    );
}

#[test]
fn earthquakes_come_out_of_their_wrapper_with_their_nesting() {
    let node = Node::start(&[]);
    node.run(&["pub", "quakes", &path("earthquakes.json"), "--records", "features", "--key", "id"])
        .ok();
    let features = json_file("earthquakes.json")["features"].as_array().unwrap().clone();
    assert_eq!(features.len(), 1707);
    assert_eq!(node.run(&["sub", "quakes", "--once"]).rows(), features);
    let strong: Vec<_> = features
        .into_iter()
        .filter(|quake| quake["properties"]["mag"].as_f64() >= Some(5.0))
        .collect();
    assert!(!strong.is_empty());
    assert_eq!(
        node.run(&["sub", "quakes", "--once", "--where", "properties.mag >= 5"]).rows(),
        strong
    );
}

#[test]
fn csv_spectrum_without_inference_equals_its_json() {
    let (node, mut cases) = (Node::start(&[]), 0);
    for entry in std::fs::read_dir(path("csv-spectrum/csvs")).unwrap() {
        let file = entry.unwrap().path();
        let name = file.file_stem().unwrap().to_str().unwrap();
        node.run(&["pub", name, file.to_str().unwrap(), "--no-infer"]).ok();
        let rows = node.run(&["sub", name, "--once"]).rows();
        assert_eq!(
            Value::from(rows),
            json_file(&format!("csv-spectrum/json/{name}.json")),
            "{name}"
        );
        cases += 1;
    }
    assert_eq!(cases, 11);
}

#[test]
fn all_eight_jhu_files_fit_one_topic_and_read_as_one_series_across_the_renames() {
    let (node, late) = (Node::start(&[]), jhu(&["03-22", "03-23", "05-29"]));
    for (files, key) in [(early_jhu(), OLD_KEY), (late.clone(), "Combined_Key")] {
        files.iter().for_each(|file| _ = node.run(&["pub", "covid", file, "--key", key]).ok());
    }
    let files = [early_jhu(), late].concat();
    assert_rows(node.run(&["sub", "covid", "--once"]).rows().iter(), &files);

    let renames = [
        ("Province_State", "Province/State", "optional<string>"),
        ("Country_Region", "Country/Region", "string"),
        ("Last_Update", "Last Update", "string"),
        ("Lat", "Latitude", "optional<decimal>"),
        ("Long_", "Longitude", "optional<decimal>"),
    ];
    let fields = renames.map(|(name, old, ty)| json!({"name": name, "aliases": [old], "type": ty}));
    let shape =
        node.file("shape.json", json!({"key": ["Country_Region"], "fields": fields}).to_string());
    node.run(&["schema", "import", &shape, "--topic", "covid"]).ok();
    let series = node.run(&["sub", "covid", "--once", "--as-schema", "latest"]).rows();
    let rows: Vec<_> = files.iter().flat_map(|file| cells(file)).collect();
    assert_eq!((series.len(), rows.len()), (10_932, 10_932));
    for (data, row) in series.iter().zip(rows) {
        for (name, old, _) in renames {
            let cell = row.iter().find(|(header, _)| header == name || header == old);
            assert!(
                is_same(&data[name], cell.map_or("", |(_, cell)| cell)),
                "{data} is not {row:?}"
            );
        }
    }
}
