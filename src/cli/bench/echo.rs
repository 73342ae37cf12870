//! The far end of the round trips: a participant and a raw socket that send back what they get.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use tokio::task::JoinSet;
use waystation::{Durability, Event, Participant, Reader, TopicDefinition, Writer};

use super::{Outcome, on_one_thread};

/// Each has a ping and a pong topic.
pub const LANES: [&str; 2] = ["default", NO_POLL];
/// The lane whose readers always sleep at once.
const NO_POLL: &str = "no-poll";

/// One end of a lane: it reads the topic `from` and writes the topic `to`.
pub async fn open(
    node: &Participant,
    lane: &str,
    from: &str,
    to: &str,
) -> Outcome<(Reader, Writer)> {
    let (from, to) = (format!("{from}/{lane}"), format!("{to}/{lane}"));
    for topic in [&from, &to] {
        let volatile = TopicDefinition::default().with_durability(Durability::Volatile);
        node.define_topic(topic, volatile).await?;
    }
    let reader = node.reader(&from);
    let reader = if lane == NO_POLL { reader.busy_poll(Duration::ZERO) } else { reader };
    Ok((reader.open().await?, node.writer(&to)?))
}

/// This process's input closes when the one that started it ends, however that happens.
pub fn end_with_parent() {
    thread::spawn(|| {
        _ = io::copy(&mut io::stdin(), &mut io::sink());
        std::process::exit(0);
    });
}

pub fn run() -> Outcome<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let raw = listener.local_addr()?;
    // Each connection ends with an error, when the other end has finished with it.
    thread::spawn(move || listener.incoming().flatten().for_each(|socket| _ = echo_bytes(socket)));
    end_with_parent();
    on_one_thread(async move {
        let node = Participant::builder().listen("127.0.0.1:0").start().await?;
        let mut lanes = JoinSet::new();
        for lane in LANES {
            let (reader, writer) = open(&node, lane, "ping", "pong").await?;
            lanes.spawn(echo_samples(reader, writer));
        }
        let link = node.link_address().ok_or("the echo does not listen")?;
        writeln!(io::stdout(), "ready link={link} raw={raw}")?;
        lanes.join_next().await.ok_or("the echo has no lanes")??
    })
}

/// A connection starts with the size of its messages.
fn echo_bytes(mut socket: TcpStream) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let mut size = [0; 4];
    socket.read_exact(&mut size)?;
    let mut message = vec![0; u32::from_le_bytes(size) as usize];
    loop {
        socket.read_exact(&mut message)?;
        socket.write_all(&message)?;
    }
}

/// Decodes each sample and encodes it again, in the schema that it came with.
async fn echo_samples(mut reader: Reader, mut writer: Writer) -> Outcome<()> {
    let mut registered = None;
    loop {
        let ping = reader.read().await?.and_then(Event::into_sample).ok_or("a ping was lost")?;
        let schema = ping.schema.ok_or("a ping has no schema")?;
        if registered.replace(schema.schema_seq()) != Some(schema.schema_seq()) {
            writer.register_schema(schema.schema().clone()).await?;
        }
        writer.write(&ping.data).await?;
    }
}
