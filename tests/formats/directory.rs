//! The data directory.

use std::fs;

use tempfile::TempDir;
use waystation::{ErrorKind, verify};

use crate::{assert_contents, files, old_directory, on, story};

async fn assert_opens(data: &TempDir, has_index: bool) {
    let verification = verify(data.path()).unwrap();
    assert_eq!((verification.index_usable, verification.problems), (has_index, Vec::new()));
    let node = on(data).start().await.unwrap();
    assert_contents(&node, "directory.json", &[]).await;

    let writer = node.writer("tides").unwrap();
    for (run, seqs, resumed) in [(0, 1..=130, 11), (1, 131..=260, 141)] {
        let retried = writer.submit(story::tides(&writer, run)).unwrap().await.unwrap();
        assert_eq!((retried.repeated, retried.seqs), (true, seqs));
        let reader = node.reader("tides").durable(format!("archive {run}")).once();
        let next = reader.open().await.unwrap().read().await.unwrap().unwrap();
        assert_eq!(next.into_sample().unwrap().seq, resumed);
    }
    let written = writer.submit(story::tides(&writer, 2)).unwrap().await.unwrap();
    assert_eq!((written.repeated, written.seqs), (false, 261..=390));
    node.close().await.unwrap();
    assert_eq!(verify(data.path()).unwrap().problems, Vec::<String>::new());
}

#[tokio::test]
async fn it_opens_with_its_index() {
    assert_opens(&old_directory(), true).await;
}

#[tokio::test]
async fn it_opens_from_its_log_alone() {
    let data = old_directory();
    fs::remove_dir_all(data.path().join("index")).unwrap();
    assert_opens(&data, false).await;
}

async fn assert_refused_untouched(data: &TempDir) {
    let before = files(data.path());
    assert_eq!(on(data).start().await.unwrap_err().kind(), ErrorKind::NewerFormat);
    assert_eq!(verify(data.path()).unwrap_err().kind(), ErrorKind::NewerFormat);
    assert!(files(data.path()) == before, "the directory was changed");
}

#[tokio::test]
async fn a_newer_directory_is_refused_untouched() {
    let data = old_directory();
    let path = data.path().join("participant.json");
    let newer = fs::read_to_string(&path).unwrap().replace(r#""format":1"#, r#""format":999"#);
    fs::write(path, newer).unwrap();
    assert_refused_untouched(&data).await;
}

#[tokio::test]
async fn a_newer_segment_is_refused_untouched() {
    let data = old_directory();
    let log = data.path().join("log");
    let (name, mut segment) = files(&log).pop_last().unwrap();
    crate::newer::raise_header(&mut segment);
    fs::write(log.join(name), segment).unwrap();
    assert_refused_untouched(&data).await;
}
