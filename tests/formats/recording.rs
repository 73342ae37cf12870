//! A link between a hub on the old directory and an empty site, from its first byte to its last.
//! The file has a line for each preamble and frame: who sent it, and its bytes in hex.

use std::fs;
use std::path::PathBuf;
use std::sync::Mutex;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use waystation::{CatchUp, Participant, ParticipantBuilder};

use crate::{fixture, patiently};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Side {
    Hub,
    Site,
}

pub struct Recording {
    pub dialler: Side,
    pub lines: Vec<(Side, Vec<u8>)>,
}

fn path(dialler: Side) -> PathBuf {
    fixture(&format!("{dialler:?}-dials.link").to_lowercase())
}

/// Starts a node with one link, and gives that link's other end.
pub async fn linked(node: ParticipantBuilder, dials: bool) -> (Participant, TcpStream) {
    if dials {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let node = node.peer(listener.local_addr().unwrap()).start().await.unwrap();
        (node, patiently(listener.accept()).await.unwrap().0)
    } else {
        let node = node.listen("127.0.0.1:0").start().await.unwrap();
        let socket = TcpStream::connect(node.link_address().unwrap()).await.unwrap();
        (node, socket)
    }
}

/// The preamble if it is the first, and otherwise a frame. `None` at the end.
pub async fn read_line(from: &mut (impl AsyncRead + Unpin), is_first: bool) -> Option<Vec<u8>> {
    let mut line = vec![0; if is_first { 8 } else { 5 }];
    from.read_exact(&mut line).await.ok()?;
    if !is_first {
        line.resize(5 + u32::from_le_bytes(*line.first_chunk()?) as usize, 0);
        from.read_exact(&mut line[5..]).await.ok()?;
    }
    Some(line)
}

impl Recording {
    pub async fn make(hub: ParticipantBuilder, site: ParticipantBuilder, dialler: Side) -> Self {
        let (hub, mut hub_end) = linked(hub, dialler == Side::Hub).await;
        let (site, mut site_end) = linked(site, dialler == Side::Site).await;
        let lines = Mutex::new(Vec::new());
        let pass = async |side, mut from: ReadHalf<'_>, mut to: WriteHalf<'_>| {
            let mut is_first = true;
            while let Some(line) = read_line(&mut from, std::mem::take(&mut is_first)).await {
                lines.lock().unwrap().push((side, line.clone()));
                _ = to.write_all(&line).await;
            }
            _ = to.shutdown().await;
        };
        let ((from_hub, to_hub), (from_site, to_site)) = (hub_end.split(), site_end.split());
        let finish = async {
            while site.peers().unwrap().iter().all(|peer| peer.participant.is_none()) {
                tokio::task::yield_now().await;
            }
            for topic in hub.topic_names().unwrap() {
                assert_eq!(site.caught_up(topic.as_str()).await.unwrap(), CatchUp::Complete);
            }
            hub.close().await.unwrap();
        };
        let (down, up) = (pass(Side::Hub, from_hub, to_site), pass(Side::Site, from_site, to_hub));
        patiently(async { tokio::join!(down, up, finish) }).await;
        Self { dialler, lines: lines.into_inner().unwrap() }
    }

    pub fn save(&self) {
        let lines = self.lines.iter().map(|(side, bytes)| {
            let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
            format!("{side:?} {hex}\n")
        });
        fs::write(path(self.dialler), lines.collect::<String>()).unwrap();
    }

    pub fn load(dialler: Side) -> Self {
        let text = fs::read_to_string(path(dialler)).unwrap();
        let lines = text.lines().map(|line| {
            let (side, hex) = line.split_once(' ').unwrap();
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            let side = if side == "Hub" { Side::Hub } else { Side::Site };
            (side, (0..hex.len()).step_by(2).map(byte).collect())
        });
        Self { dialler, lines: lines.collect() }
    }
}
