//! A hub and two sites. The line to one of them comes and goes, and nothing is lost.
//!
//! ```sh
//! cargo run --example three_sites                  # until Ctrl-C; open the address that it prints
//! cargo run --example three_sites -- --outages 1   # ends by itself
//! ```

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use clap::Parser;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use waystation::{Participant, Record};
// What `waystation serve` puts in front of its participant.
use waystation_api::http::{Server, Settings};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const TOPIC: &str = "tides";
const ANY_PORT: &str = "127.0.0.1:0";
const READINGS_A_SECOND: u32 = 5;

/// Runs a hub and two sites, one of them on a line that comes and goes.
#[derive(Parser)]
struct Args {
    /// Stop after this many outages [default: at Ctrl-C]
    #[arg(long)]
    outages: Option<u32>,
    /// How long the line stays up, and then down
    #[arg(long, default_value_t = 10)]
    seconds: u32,
}

/// A node with a made-up tide gauge.
struct Site {
    name: &'static str,
    node: Participant,
    readings: u64,
}

impl Site {
    async fn start(name: &'static str, home: &Path) -> Outcome<Self> {
        let node = Participant::builder().name(name).directory(home.join(name)).listen(ANY_PORT);
        Ok(Self { name, node: node.start().await?, readings: 0 })
    }

    fn address(&self) -> Outcome<SocketAddr> {
        Ok(self.node.link_address().ok_or("the site is not listening")?)
    }

    async fn measure(&mut self, has_wind_gauge: bool) -> Outcome {
        let phase = self.readings as f64 / 40.0 + self.name.len() as f64;
        let metres = (200.0 + 150.0 * phase.sin()).round() / 100.0;
        let mut reading = Record::new().with("harbour", self.name).with("tide_m", metres);
        if has_wind_gauge {
            reading.set("wind_kn", fastrand::i64(8..25));
        }
        self.node.writer(TOPIC)?.with_key(["harbour"]).write(&reading).await?;
        self.readings += 1;
        Ok(())
    }
}

/// A bad line: it passes connections on to `far_end`, and drops them while it is down.
async fn line(near_end: TcpListener, far_end: SocketAddr, mut is_up: watch::Receiver<bool>) {
    while let Ok((mut near, _)) = near_end.accept().await {
        let carry = async {
            tokio::io::copy_bidirectional(&mut near, &mut TcpStream::connect(far_end).await?).await
        };
        tokio::select! {
            biased;
            _ = is_up.wait_for(|is_up| !is_up) => {}
            _ = carry => {}
        }
    }
}

fn held(node: &Participant) -> u64 {
    node.topic(TOPIC).map_or(0, |topic| topic.sample_count)
}

async fn measure_for(seconds: u32, [steady, remote]: &mut [Site; 2], wind: bool) -> Outcome {
    for _ in 0..seconds.saturating_mul(READINGS_A_SECOND) {
        steady.measure(false).await?;
        remote.measure(wind).await?;
        sleep(Duration::from_secs(1) / READINGS_A_SECOND).await;
    }
    Ok(())
}

async fn play(
    args: &Args,
    hub: &Participant,
    sites: &mut [Site; 2],
    is_up: watch::Sender<bool>,
) -> Outcome {
    for outage in 0..args.outages.unwrap_or(u32::MAX) {
        measure_for(args.seconds, sites, outage > 0).await?;
        is_up.send(false)?;
        println!("The line to Gullhaven is down. Both sites go on measuring.");
        if outage == 0 {
            println!("  Gullhaven gets a wind gauge, so its samples gain a field.");
        }
        measure_for(args.seconds, sites, true).await?;

        let written: u64 = sites.iter().map(|site| site.readings).sum();
        println!("The line is back. The hub has {} of {written} samples.", held(hub));
        is_up.send(true)?;
        let in_step = async {
            while [hub, &sites[0].node, &sites[1].node].iter().any(|node| held(node) != written) {
                sleep(Duration::from_millis(50)).await;
            }
        };
        timeout(Duration::from_secs(60), in_step).await.map_err(|_| "they did not catch up")?;
        let versions = hub.topic(TOPIC)?.schema_count;
        println!("  All three have all {written}, in {versions} schema versions.");
    }
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome {
    let (args, home) = (Args::parse(), tempfile::tempdir()?);
    let mut sites =
        [Site::start("Saltmere", home.path()).await?, Site::start("Gullhaven", home.path()).await?];

    let (near_end, (is_up, state)) = (TcpListener::bind(ANY_PORT).await?, watch::channel(true));
    let hub = Participant::builder().name("hub").directory(home.path().join("hub"));
    let hub = hub.peer(sites[0].address()?).peer(near_end.local_addr()?).start().await?;
    tokio::spawn(line(near_end, sites[1].address()?, state));

    let listener = TcpListener::bind(ANY_PORT).await?;
    println!("The hub's console is at http://{}/", listener.local_addr()?);
    let server = Server::start(listener, Settings::default());
    server.open(hub.clone());

    tokio::select! {
        played = play(&args, &hub, &mut sites, is_up) => played?,
        stopped = tokio::signal::ctrl_c() => stopped?,
    }
    server.stop().await;
    for node in [&hub, &sites[0].node, &sites[1].node] {
        node.close().await?;
    }
    Ok(())
}
