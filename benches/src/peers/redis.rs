//! Redis Streams with `appendfsync always`.

use std::process::Command;
use std::time::Instant;

use anyhow::{Error, Result};
use redis::{Client, Connection};

use crate::figures::rate;
use crate::rig::{BATCH, PATIENCE, Process, Rig, WINDOW, free_port};
use crate::samples::{Samples, Tally};

const STREAM: &str = "bench";

#[derive(Clone, Copy, PartialEq)]
pub enum Batching {
    /// Plain pipelining. Redis syncs after each read from the socket.
    Pipelined,
    /// Each batch in MULTI and EXEC, so that it shares one sync.
    Transactions,
}

/// Acknowledged samples a second, to one stream whose entries have their key as the field's name.
pub fn write(rig: &Rig, samples: &Samples, batching: Batching) -> Result<f64> {
    let (directory, port) = (rig.directory()?, free_port()?);
    let mut command = Command::new("redis-server");
    command.args(["--bind", "127.0.0.1", "--port", &port.to_string()]);
    command.args(["--appendonly", "yes", "--appendfsync", "always"]);
    // No snapshot or rewrite competes with the writes.
    command.args(["--save", "", "--auto-aof-rewrite-percentage", "0"]);
    let _server = Process::listening(command.arg("--dir").arg(directory.path()), port)?;
    let address = redis::IntoConnectionInfo::into_connection_info(("127.0.0.1", port))?;
    let no_delay = redis::io::tcp::TcpSettings::default().set_nodelay(true);
    let mut connection = Client::open(address.set_tcp_settings(no_delay))?.get_connection()?;
    connection.set_read_timeout(Some(PATIENCE))?;

    let mut pipeline = redis::pipe();
    let mut framing = 0;
    if batching == Batching::Transactions {
        pipeline.atomic();
        framing = 2;
    }
    let mut unanswered = 0;
    let start = Instant::now();
    for first in (0..samples.count).step_by(BATCH) {
        pipeline.clear();
        for index in first..samples.count.min(first + BATCH) {
            pipeline.cmd("XADD").arg(STREAM).arg("*");
            pipeline.arg(samples.key(index)).arg(samples.payload(index));
        }
        let packed = pipeline.get_packed_pipeline();
        if first >= WINDOW {
            take_answers(&mut connection, BATCH + framing)?;
            unanswered -= BATCH + framing;
        }
        connection.send_packed_command(&packed)?;
        unanswered += pipeline.len() + framing;
    }
    take_answers(&mut connection, unanswered)?;
    let time = start.elapsed();

    samples.check(samples.count, &read(&mut connection)?).map_err(Error::msg)?;
    Ok(rate(samples.count, time))
}

fn take_answers(connection: &mut Connection, count: usize) -> Result<()> {
    for _ in 0..count {
        connection.recv_response()?.extract_error()?;
    }
    Ok(())
}

fn read(connection: &mut Connection) -> Result<Tally> {
    let (mut tally, mut from) = (Tally::default(), "-".to_owned());
    loop {
        let mut range = redis::cmd("XRANGE");
        range.arg(STREAM).arg(&from).arg("+").arg("COUNT").arg(10_000);
        let page: Vec<(String, (u64, Vec<u8>))> = range.query(connection)?;
        let Some((last, _)) = page.last() else { return Ok(tally) };
        from = format!("({last}");
        page.iter().for_each(|(_, (key, payload))| tally.add(*key, payload));
    }
}
