//! A late subscriber gets a changing feed after its publisher is gone.
//!
//! ```sh
//! cargo run --example late_subscriber
//! ```

use std::time::Duration;

use waystation::{Event, Participant, Record};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (home_a, home_b) = (tempfile::tempdir()?, tempfile::tempdir()?);
    let on_loopback = || Participant::builder().listen("127.0.0.1:0");
    let address = |node: &Participant| node.link_address().ok_or("it is not listening");

    let a = on_loopback().directory(home_a.path()).start().await?;
    let b = on_loopback().directory(home_b.path()).peer(address(&a)?).start().await?;
    println!("A publishes, and waits until one other node has each sample on disk.");
    let writer =
        a.writer("harbours")?.with_key(["harbour"]).with_replicas(1, Duration::from_secs(30));
    let tide =
        |harbour: &str, metres: f64| Record::new().with("harbour", harbour).with("tide_m", metres);
    writer.write_all(&[tide("Northquay", 2.4), tide("Saltmere", 1.9)]).await?;
    println!("The feed gains a field. Nothing is restarted or recompiled.");
    writer
        .write_all(&[
            tide("Northquay", 2.6).with("wind_kn", 14),
            tide("Gullhaven", 3.1).with("wind_kn", 22),
        ])
        .await?;

    println!("A stops and its directory is deleted. B restarts.");
    a.close().await?;
    home_a.close()?;
    b.close().await?;
    let b = on_loopback().directory(home_b.path()).start().await?;

    println!("C, which never met A, asks B:");
    let c = Participant::builder().peer(address(&b)?).start().await?;
    let mut reader = c.reader("harbours").once().open().await?;
    while let Some(event) = reader.read().await? {
        match event {
            Event::Sample(sample) => {
                let version = sample.schema.map_or(0, |schema| schema.schema_seq());
                println!("  sample {}, schema {version}: {}", sample.seq, sample.data);
            }
            other => println!("  {other:?}"),
        }
    }
    c.close().await?;
    Ok(b.close().await?)
}
