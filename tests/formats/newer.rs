//! Definitions and schemas with things in them that only a newer release knows.

use bytes::{Bytes, BytesMut};
use waystation::{BundleImport, Participant, Record, TopicDefinition};
use waystation_protocol::{BundleDecoder, BundleEncoder, BundleFrame};
use waystation_schema::model::{Lane, Piece};
use waystation_store::Block;

use crate::{empty, events};

/// Gives a segment or a bundle a later format.
pub fn raise_header(file: &mut [u8]) {
    file[8..12].copy_from_slice(&999u32.to_le_bytes());
    let sum = crc32fast::hash(&file[..12]);
    file[12..16].copy_from_slice(&sum.to_le_bytes());
}

/// A stream's first block, with one row and nothing compressed, as `docs/formats.md` gives it.
fn block_of(instance: &str, payload: &str) -> Bytes {
    // Every length here takes at most two bytes.
    let varint = |value: usize| match value {
        ..0x80 => vec![value as u8],
        _ => vec![value as u8 | 0x80, (value >> 7) as u8],
    };
    let section = |bytes: &[u8]| [&varint(bytes.len()), &varint(bytes.len()), bytes].concat();
    let key = [&varint(instance.len()), instance.as_bytes()].concat();
    let columns = [vec![1, 0, 0, 1], key, varint(payload.len())].concat();
    let head = vec![1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    let mut block = [head, section(&columns), vec![0], section(payload.as_bytes())].concat();
    block.extend(crc32fast::hash(&block).to_le_bytes());
    block.into()
}

/// A node that has had a topic with two samples, whose definition or schema was edited on the way.
async fn given(lane: Lane, edits: &[(&str, &str)]) -> (Participant, BundleImport) {
    let (source, site) = (empty().start().await.unwrap(), empty().start().await.unwrap());
    source
        .define_topic("t", TopicDefinition::default().with_key(["k"]).keep_last(2))
        .await
        .unwrap();
    let records = [1, 2].map(|v| Record::new().with("k", "a").with("v", v));
    source.writer("t").unwrap().write_all(&records).await.unwrap();
    let mut bundle = Vec::new();
    source.export_bundle(None, &mut bundle).await.unwrap();

    let (mut input, mut edited) = (BytesMut::from(&bundle[..]), Vec::new());
    let (mut decoder, mut encoder) = (BundleDecoder::new(0), BundleEncoder::new(0));
    while let Some(mut frame) = decoder.decode(&mut input).unwrap() {
        if let BundleFrame::Piece { stream, piece: Piece::Block { block, .. }, .. } = &mut frame
            && stream.lane == lane
        {
            let old = Block::parse(block.clone()).unwrap();
            let row = old.rows().next().unwrap();
            let mut json = String::from_utf8(old.payloads().unwrap().of(&row).into()).unwrap();
            for (from, to) in edits {
                assert!(json.contains(from), "{json} lacks {from}");
                json = json.replace(from, to);
            }
            *block = block_of(row.instance, &json);
        }
        edited.extend(encoder.encode(frame));
    }
    let report = site.import_bundle(&edited[..]).await.unwrap();
    (site, report)
}

async fn record_in(node: &Participant, built_in: &str) -> String {
    events(node, built_in).await.remove(0).into_sample().unwrap().data.to_string()
}

#[tokio::test]
async fn a_definition_holds_as_far_as_it_is_known_and_is_kept_whole() {
    let edits = [(r#""qos":{"#, r#""qos":{"colour":[1],"#), (r#""reject""#, r#""spill""#)];
    let (site, report) = given(Lane::Definition, &edits).await;
    let known = TopicDefinition::default().with_key(["k"]);
    assert_eq!(site.topic_definition("t").unwrap(), known.clone().keep_last(2));
    assert_eq!((report.complete, events(&site, "t").await.len()), (true, 2));
    let kept = record_in(&site, "DCPSTopic").await;
    assert!(edits.iter().all(|(_, new)| kept.contains(new)), "{kept}");

    let (site, _) = given(Lane::Definition, &[(r#""keep_last""#, r#""keep_first""#)]).await;
    assert_eq!(site.topic_definition("t").unwrap(), known);
}

#[tokio::test]
async fn a_schema_with_new_members_is_used() {
    let edits = [
        (r#""declared""#, r#""owner":{},"declared""#),
        (r#""name":"v""#, r#""name":"v","unit":"m""#),
    ];
    let (site, report) = given(Lane::Schema, &edits).await;
    assert_eq!((report.complete, events(&site, "t").await.len()), (true, 2));
}

#[tokio::test]
async fn a_schema_with_a_new_type_is_kept_and_its_samples_are_left_to_be_asked_for_again() {
    let (site, report) = given(Lane::Schema, &[(r#""int64""#, r#""int128""#)]).await;
    assert!(record_in(&site, "DCPSSchema").await.contains("int128"));
    let missing: Vec<_> =
        report.missing.iter().map(|it| (it.what.as_str(), it.first_seq, it.last_seq)).collect();
    assert_eq!(missing, [("samples", 1, 2)]);
}
