//! The link protocol: one side of a recording is played, byte for byte, to a live node that takes
//! the other side.

use bytes::{Bytes, BytesMut};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use waystation::{Participant, ParticipantBuilder};
use waystation_protocol::{Bye, ByeCode, Decoder, Join, Message, encode};

use crate::recording::{Recording, Side, linked, read_line};
use crate::{assert_replica, empty, old_directory, on, patiently};

/// What the live node has said.
struct Ear {
    socket: TcpStream,
    decoder: Decoder,
    is_first: bool,
    heard: Vec<Message<Bytes>>,
}

/// A message without what differs from run to run; `None` if it comes only as timing has it.
fn essence(message: Message<Bytes>, side: Side) -> Option<Message<Bytes>> {
    match message {
        Message::Join(join) => Some(Message::Join(Join {
            version: 1,
            participant: waystation::ParticipantKey::from_bytes([0; 16]),
            epoch: Default::default(),
            ..join
        })),
        Message::LastSampleNumbers(_) if side == Side::Site => None,
        Message::Heartbeat | Message::Credit(_) | Message::Entities(_) | Message::Bye(_) => None,
        _ => Some(message),
    }
}

impl Ear {
    fn new(socket: TcpStream) -> Self {
        Self { socket, decoder: Decoder::default(), is_first: true, heard: Vec::new() }
    }

    /// False once the node has closed the link.
    async fn listen(&mut self) -> bool {
        let is_first = std::mem::take(&mut self.is_first);
        let Some(line) = read_line(&mut self.socket, is_first).await else { return false };
        self.heard.extend(self.decoder.decode(&mut BytesMut::from(&line[..])).unwrap());
        true
    }

    async fn expect(&mut self, message: &Message<Bytes>, side: Side) {
        loop {
            let is_it = |heard: &Message<_>| essence(heard.clone(), side).as_ref() == Some(message);
            if let Some(place) = self.heard.iter().position(is_it) {
                self.heard.remove(place);
                return;
            }
            assert!(self.listen().await, "expected {message:?}, and heard only {:?}", self.heard);
        }
    }
}

/// Plays the other side's lines, each once the node has said what came before it.
async fn replay(recording: &Recording, live: Side, node: ParticipantBuilder) -> Participant {
    let (node, socket) = linked(node, recording.dialler == live).await;
    let (mut ear, mut decoder, mut expected) = (Ear::new(socket), Decoder::default(), 0);
    for (side, line) in &recording.lines {
        if *side != live {
            ear.socket.write_all(line).await.unwrap();
        } else if let Some(message) = decoder.decode(&mut BytesMut::from(&line[..])).unwrap()
            && let Some(message) = essence(message, live)
        {
            patiently(ear.expect(&message, live)).await;
            expected += 1;
        }
    }
    assert!(expected > 20, "the recording has only {expected} messages");
    // The node has dealt with all of it once it has closed its end.
    ear.socket.shutdown().await.unwrap();
    while patiently(ear.listen()).await {}
    node
}

#[tokio::test(flavor = "multi_thread")]
async fn a_site_gets_everything_from_an_old_hub_whichever_dials() {
    for dialler in [Side::Hub, Side::Site] {
        let site = replay(&Recording::load(dialler), Side::Site, empty().name("site")).await;
        assert_replica(&site).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hub_answers_an_old_site_as_it_did_whichever_dials() {
    for dialler in [Side::Hub, Side::Site] {
        let data = old_directory();
        let hub = replay(&Recording::load(dialler), Side::Hub, on(&data).name("hub")).await;
        hub.close().await.unwrap();
    }
}

/// The recording with another range of versions in the hub's `Join`, and a new kind of frame after it.
fn from_a_newer_hub(dialler: Side, min_version: u32) -> Recording {
    let (mut recording, mut decoder) = (Recording::load(dialler), Decoder::default());
    for (_, line) in recording.lines.iter_mut().filter(|(side, _)| *side == Side::Hub) {
        if let Some(Message::Join(join)) = decoder.decode(&mut BytesMut::from(&line[..])).unwrap() {
            line.clear();
            encode(&Message::Join(Join { version: 999, min_version, ..join }), line);
            line.extend([1, 0, 0, 0, 200, 7]);
        }
    }
    recording
}

#[tokio::test(flavor = "multi_thread")]
async fn a_newer_hub_that_still_speaks_this_version_is_understood() {
    let site = replay(&from_a_newer_hub(Side::Hub, 1), Side::Site, empty().name("site")).await;
    assert_replica(&site).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_hub_that_needs_a_newer_version_is_refused() {
    for dialler in [Side::Hub, Side::Site] {
        let (site, mut socket) = linked(empty(), dialler == Side::Site).await;
        let lines = from_a_newer_hub(dialler, 999).lines.into_iter();
        let said = lines.filter(|(side, _)| *side == Side::Hub).flat_map(|(_, line)| line);
        socket.write_all(&said.collect::<Vec<_>>()).await.unwrap();
        let mut ear = Ear::new(socket);
        while patiently(ear.listen()).await {}
        let Some(Message::Bye(Bye { code, text })) = ear.heard.pop() else { panic!("no Bye") };
        assert_eq!(code, ByeCode::Refused);
        assert!(text.contains("protocol version 999"), "{text}");
        assert_eq!(site.topic_names().unwrap(), []);
    }
}
