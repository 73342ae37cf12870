//! Writes `v1/`. After its release it is never written again; a new format gets a new directory.
//!
//! `OVERWRITE_FIXTURES=1 cargo test --workspace --test formats -- --ignored write`

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use waystation::{Participant, ParticipantKey};
use waystation_store::{Directory, Options, Start, Store};

use crate::recording::{Recording, Side};
use crate::{contents, copy, empty, fixture, old_directory, on, story};

/// A participant would wait until its segment was far larger.
fn compact(data: &Path) {
    let now = UNIX_EPOCH.elapsed().unwrap().as_nanos() as i64;
    let start = Start { participant: ParticipantKey::from_bytes([0; 16]), now, random: [1, 2] };
    let mut options = Options::default();
    options.segment_bytes = 64 << 10;
    let mut store = Store::open(Arc::new(Directory::open(data).unwrap()), options, start).unwrap();
    for later in (1..4).map(|minutes| now + minutes * 60_000_000_000) {
        while let Some(chore) = store.maintain(later).unwrap() {
            store.finish(chore.run()).unwrap();
        }
    }
    assert!(!data.join("log/000000000001.seg").exists(), "nothing was compacted");
}

/// One item to a line.
async fn save_contents(node: &Participant, file: &str) {
    let json = contents(node).await.to_string();
    fs::write(fixture(file), json.replace("},{", "},\n{").replace("]},\"", "]},\n\"") + "\n")
        .unwrap();
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "it writes into the source tree"]
async fn write_the_fixtures() {
    if fixture("").exists() {
        let may = std::env::var_os("OVERWRITE_FIXTURES").is_some_and(|value| value == "1");
        assert!(may, "the fixtures exist; if their format is unreleased, set OVERWRITE_FIXTURES=1");
        fs::remove_dir_all(fixture("")).unwrap();
    }
    fs::create_dir_all(fixture("")).unwrap();
    let data = tempfile::tempdir().unwrap();
    for run in 0..story::RUNS {
        let node = on(&data).start().await.unwrap();
        story::tell(&node, run).await;
        node.close().await.unwrap();
        if run == 0 {
            compact(data.path());
            // A site that has only the first run, to ask for the rest.
            let (node, site) = (on(&data).start().await.unwrap(), empty().start().await.unwrap());
            let mut bundle = Vec::new();
            node.export_bundle(None, &mut bundle).await.unwrap();
            site.import_bundle(&bundle[..]).await.unwrap();
            fs::write(
                fixture("first-run.have"),
                serde_json::to_vec(&site.have().unwrap()).unwrap(),
            )
            .unwrap();
            node.close().await.unwrap();
        }
    }
    // It is only filler, and a node makes it again.
    fs::remove_file(data.path().join("reserve")).unwrap();
    copy(data.path(), &fixture("directory"));

    let (node, site) = (on(&data).start().await.unwrap(), empty().start().await.unwrap());
    save_contents(&node, "directory.json").await;
    let mut bundle = Vec::new();
    node.export_bundle(None, &mut bundle).await.unwrap();
    site.import_bundle(&bundle[..]).await.unwrap();
    save_contents(&site, "replica.json").await;
    fs::write(fixture("all.bundle"), bundle).unwrap();
    node.close().await.unwrap();

    for dialler in [Side::Hub, Side::Site] {
        let data = old_directory();
        Recording::make(on(&data).name("hub"), empty().name("site"), dialler).await.save();
    }
}
