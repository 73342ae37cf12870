//! A bundle, imported into a participant that is then read and exported.
//!
//! An input that starts with `FRAME` is a list of labels and blocks, to which the headers and
//! checksums are added here. Any other is taken as it is.

use bytes::Bytes;
use memchr::memmem;
use waystation_node::{Error, Participant};
use waystation_protocol::{BundleEncoder, BundleFrame, Lack};

use crate::block;
use crate::site::{POLICIES, Site};

const FRAME: &[u8] = b"<frame>";
const BLOCK: &[u8] = b"<block>";
const FILE_HEADER_BYTES: usize = 16;
const FRAME_HEADER_BYTES: usize = 20;

fn cut<'a>(bytes: &'a [u8], mark: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    memmem::find(bytes, mark).map(|at| (&bytes[..at], &bytes[at + mark.len()..]))
}

fn assemble(input: &[u8]) -> Vec<u8> {
    let Some(mut rest) = input.strip_prefix(FRAME) else { return input.to_vec() };
    let model = BundleEncoder::new(0).encode(BundleFrame::End(Vec::new()));
    let (mut out, mark) = (model[..FILE_HEADER_BYTES].to_vec(), &model[FILE_HEADER_BYTES..][..4]);
    while !rest.is_empty() {
        let frame;
        (frame, rest) = cut(rest, FRAME).unwrap_or((rest, &[]));
        let (label, block) = match cut(frame, BLOCK) {
            Some((label, block)) => (label, block::mend(block)),
            None => (frame, Bytes::new()),
        };
        let body = [label, &block].concat();
        let words = [label.len() as u32, block.len() as u32, crc32fast::hash(&body)];
        let header = [mark, words.map(u32::to_le_bytes).as_flattened()].concat();
        let sum = crc32fast::hash(&[&(out.len() as u64).to_le_bytes(), &header[..]].concat());
        out.extend([&header[..], &sum.to_le_bytes(), &body].concat());
    }
    out
}

async fn import(node: &Participant, bundle: &[u8]) -> Result<bool, Error> {
    let report = node.import_bundle(bundle).await?;
    for topic in node.topics()? {
        let topic = topic.name.as_str();
        for reader in [node.reader(topic), node.reader(topic).latest()] {
            let mut reader = reader.once().open().await?;
            while reader.read().await?.is_some() {}
        }
        node.instances(topic)?.try_for_each(|row| row.map(drop))?;
    }
    Ok(report.complete)
}

/// Whatever was imported, the node can still write a backup.
pub fn run(input: &[u8]) -> bool {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(async {
        let node = Participant::builder().start().await.unwrap();
        let is_accepted = import(&node, &assemble(input)).await == Ok(true);
        node.export_bundle(None, Vec::new()).await.unwrap();
        node.close().await.unwrap();
        is_accepted
    })
}

/// Whole exports, in both forms.
pub fn seeds() -> Vec<Vec<u8>> {
    let export = |policy| {
        let site = Site::new(1, policy);
        let pieces = site.pieces();
        let shares = Lack::default().shares(&pieces[0].0.topic, &site);
        let mut frames = vec![BundleFrame::Contents(shares.clone())];
        frames.extend(pieces.into_iter().map(|(stream, first, piece)| BundleFrame::Piece {
            stream,
            first,
            piece,
        }));
        frames.push(BundleFrame::End(shares));

        let (mut encoder, mut plain, mut listed) = (BundleEncoder::new(0), Vec::new(), Vec::new());
        for frame in frames {
            let start = plain.len().max(FILE_HEADER_BYTES);
            plain.extend(encoder.encode(frame));
            let (header, body) = plain[start..].split_at(FRAME_HEADER_BYTES);
            let label_bytes = u32::from_le_bytes(header[4..8].try_into().unwrap());
            listed.extend(match body.split_at(label_bytes as usize) {
                (label, []) => [FRAME, label].concat(),
                (label, block) => [FRAME, label, BLOCK, block].concat(),
            });
        }
        [plain, listed]
    };
    POLICIES.into_iter().flat_map(export).collect()
}
