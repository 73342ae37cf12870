//! Bundles and have-files.

use std::fs;

use waystation::{ErrorKind, Have};

use crate::{assert_replica, empty, events, fixture, old_directory, on};

#[tokio::test]
async fn a_bundle_imports_whole() {
    let site = empty().start().await.unwrap();
    let report = site.import_bundle(&fs::read(fixture("all.bundle")).unwrap()[..]).await.unwrap();
    assert!(report.complete, "{report:?}");
    assert_replica(&site).await;
}

#[tokio::test]
async fn a_newer_bundle_is_refused_whole() {
    let (site, mut bundle) =
        (empty().start().await.unwrap(), fs::read(fixture("all.bundle")).unwrap());
    crate::newer::raise_header(&mut bundle);
    assert_eq!(site.import_bundle(&bundle[..]).await.unwrap_err().kind(), ErrorKind::NewerFormat);
    assert_eq!(site.topic_names().unwrap(), []);
}

#[tokio::test]
async fn a_have_file_gets_only_what_it_lacks_and_a_newer_one_nothing() {
    let data = old_directory();
    let (hub, site) = (on(&data).start().await.unwrap(), empty().start().await.unwrap());
    let text = fs::read_to_string(fixture("first-run.have")).unwrap();
    let have = |text: &str| Some(serde_json::from_str::<Have>(text).unwrap());

    let (newer, mut bundle) = (text.replace(r#""format":1"#, r#""format":999"#), Vec::new());
    let refusal = hub.export_bundle(have(&newer), &mut bundle).await.unwrap_err();
    assert_eq!((refusal.kind(), bundle.len()), (ErrorKind::NewerFormat, 0));

    hub.export_bundle(have(&text), &mut bundle).await.unwrap();
    site.import_bundle(&bundle[..]).await.unwrap();
    let samples = events(&site, "tides").await.into_iter().filter_map(|it| it.into_sample());
    assert!(samples.map(|sample| sample.seq).eq(131..=260));
}
