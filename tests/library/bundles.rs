//! Catch-up through a file.

use waystation::{BundleImport, ErrorKind, Have, Participant};

use crate::support::{
    definition, eventually, history, next, relay, sample_count, sorted, start, write,
};

async fn export(node: &Participant, have: Option<Have>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let report = node.export_bundle(have, &mut bytes).await.unwrap();
    assert_eq!(report.bytes, bytes.len() as u64);
    bytes
}

/// By way of JSON, as on a stick.
fn have(node: &Participant) -> Option<Have> {
    serde_json::from_str(&serde_json::to_string(&node.have().unwrap()).unwrap()).unwrap()
}

async fn import(node: &Participant, bundle: &[u8]) -> BundleImport {
    node.import_bundle(bundle).await.unwrap()
}

fn find(bytes: &[u8], text: &str) -> Option<usize> {
    bytes.windows(text.len()).position(|window| window == text.as_bytes())
}

#[tokio::test]
async fn a_full_export_restores_samples_disposes_schemas_and_the_definition() {
    let (source, restored) = (start(relay(), &[]).await, start(relay(), &[]).await);
    let keep_last = definition(r#"{"durability_service":{"history_kind":"keep_last"}}"#);
    source.define_topic("t", keep_last.clone()).await.unwrap();
    write(&source, "a=1 b=1 a=2").await;
    source.writer("t").unwrap().dispose(&r#"["b"]"#.parse().unwrap()).await.unwrap();
    let backup = export(&source, None).await;
    for stored_count in [3, 0] {
        let report = import(&restored, &backup).await;
        assert_eq!((report.complete, report.stored_count), (true, stored_count));
        assert_eq!(history(&restored).await, r#"b=1 a=2 -["b"]"#);
    }
    assert_eq!(
        (restored.topic_definition("t"), restored.schemas("t")),
        (Ok(keep_last), source.schemas("t"))
    );
}

#[tokio::test]
async fn a_bundle_for_a_node_holds_only_what_it_lacks_and_wants() {
    let (source, site) = (start(relay(), &[]).await, start(relay().topics(["t"]), &[]).await);
    source
        .writer("other")
        .unwrap()
        .write(&crate::support::record(r#"{"v":"unwanted"}"#))
        .await
        .unwrap();
    write(&source, "a=early").await;
    assert_eq!(
        import(&site, &export(&source, None).await).await.skipped_topics,
        ["other".parse().unwrap()]
    );
    write(&source, "a=second").await;
    let rest = export(&source, have(&site)).await;
    assert_eq!(
        ["early", "unwanted", "second"].map(|text| find(&rest, text).is_some()),
        [false, false, true]
    );
    import(&site, &rest).await;
    assert_eq!(history(&site).await, "a=early a=second");
    assert_eq!(source.export_bundle(have(&site), Vec::new()).await.unwrap().topic_count, 0);
}

#[tokio::test]
async fn bundles_can_come_out_of_order_and_beside_a_live_link() {
    let (source, other, site) =
        (start(relay(), &[]).await, start(relay(), &[]).await, start(relay(), &[]).await);
    write(&source, "a=1 a=2").await;
    let first = export(&source, None).await;
    import(&other, &first).await;
    write(&source, "a=3").await;
    let second = export(&source, have(&other)).await;
    let mut reader = site.reader("t").open().await.unwrap();
    assert!(import(&site, &second).await.complete);
    assert_eq!(next(&mut reader, 2).await, "[1-2 unavailable] a=3");
    write(&source, "a=4").await;
    site.add_peer(source.link_address().unwrap()).unwrap();
    import(&site, &first).await;
    import(&site, &export(&source, None).await).await;
    eventually(|| sample_count(&site) == 4).await;
    write(&source, "a=5").await;
    assert_eq!(sorted(&next(&mut reader, 4).await), "a=1~ a=2~ a=4 a=5");
}

#[tokio::test]
async fn a_damaged_bundle_gives_what_is_intact_and_says_what_is_not() {
    let (source, site) = (start(relay(), &[]).await, start(relay(), &[]).await);
    for samples in ["a=first", "a=second a=third", "a=fourth", "a=fifth"] {
        write(&source, samples).await;
    }
    let mut bundle = export(&source, None).await;
    let (second, fifth) = (find(&bundle, "second").unwrap(), find(&bundle, "fifth").unwrap());
    (bundle[0], bundle[second]) = (0, 0);
    let report = import(&site, &bundle[..fifth]).await;
    let missing: Vec<_> =
        report.missing.iter().map(|missing| (missing.first_seq, missing.last_seq)).collect();
    assert_eq!((report.complete, report.cut_short, missing), (false, true, vec![(2, 3), (5, 5)]));
    assert_eq!(history(&site).await, "a=first [2-3 unavailable] a=fourth");
    assert_eq!(import(&site, &export(&source, have(&site)).await).await.stored_count, 3);
}

#[tokio::test]
async fn no_single_damaged_byte_goes_unreported_or_stores_a_wrong_value() {
    let source = start(relay(), &[]).await;
    write(&source, "a=1").await;
    write(&source, "a=2").await;
    let bundle = export(&source, None).await;
    for at in (0..bundle.len()).step_by(3) {
        let (site, mut damaged) = (start(Participant::builder(), &[]).await, bundle.clone());
        damaged[at] ^= 0x10;
        let report = import(&site, &damaged).await;
        let stored = history(&site).await;
        assert!(
            !report.complete && report.missing.is_empty() == (stored == "a=1 a=2"),
            "{at}: {report:?}"
        );
        assert!(
            ["a=1 a=2", "a=1", "[1-1 unavailable] a=2", ""].contains(&stored.as_str()),
            "{at}: {stored}"
        );
    }
}

#[tokio::test]
async fn what_is_no_bundle_or_of_another_domain_or_newer_is_refused_whole() {
    let (source, site) = (start(relay().domain(7), &[]).await, start(relay(), &[]).await);
    write(&source, "a=1").await;
    let foreign = export(&source, None).await;
    let newer = [&b"WAYSTBDL\x02\0\0\0"[..], &crc32fast::hash(b"WAYSTBDL\x02\0\0\0").to_le_bytes()]
        .concat();
    for (bytes, kind) in [
        (&b"a,b\n1,2\n"[..], ErrorKind::InvalidBundle),
        (&foreign, ErrorKind::InvalidBundle),
        (&newer, ErrorKind::NewerFormat),
    ] {
        assert_eq!(site.import_bundle(bytes).await.unwrap_err().kind(), kind);
    }
    assert!(site.topics().unwrap().is_empty());
    assert_eq!(
        source.export_bundle(have(&site), Vec::new()).await.unwrap_err().kind(),
        ErrorKind::InvalidBundle
    );
}
