//! A server and a hub are lost while sites write, and a small new hub serves the whole history.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use crate::hub::{self, MIB, Writer};
use crate::nats::Nats;
use crate::process::{Node, eventually};

const CAP: usize = 16 * MIB;
const LARGE: usize = MIB / 2;
/// Each of the three stages has this many large samples.
const STAGE: usize = (10 * CAP / LARGE).div_ceil(3);

/// Sites never stop writing. Their samples are small, but for the large ones that are asked for.
#[derive(Default)]
struct Load {
    large: AtomicUsize,
    is_over: AtomicBool,
}

impl Load {
    fn run(&self, site: &str, mut writer: Writer) -> Writer {
        while !self.is_over.load(SeqCst) {
            let is_large = self.large.fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1));
            writer.write(site, 1, if is_large.is_ok() { LARGE } else { 30 });
            thread::park_timeout(Duration::from_millis(50));
        }
        writer
    }

    fn wait_until_left(&self, count: usize) {
        eventually("the sites have written", || (self.large.load(SeqCst) <= count).then_some(()));
    }
}

/// Ends the load also when the test fails.
struct Ending<'a>(&'a Load);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
    }
}

#[test]
fn a_fresh_hub_serves_every_acknowledged_sample_once_from_ten_times_its_disk() {
    let mut nats = Nats::cluster();
    let (mut doomed, other) = (hub::start(&nats, &[]), hub::start(&nats, &["--max-disk", "48MiB"]));
    let (doomed_link, other_link) = (doomed.link.clone(), other.link.as_str());
    let sites = [
        Node::start(&["--topics", "shared", "--peer", &doomed_link]),
        Node::start(&["--topics", "shared", "--peer", other_link]),
        Node::start(&["--topics", "own", "--peer", &doomed_link, "--peer", other_link]),
    ];
    let (load, mut local) = (Load::default(), Writer::new("local", 9));
    hub::drain(&doomed);

    let mut writers: Vec<_> = thread::scope(|scope| {
        let (load, ending) = (&load, Ending(&load));
        let topics =
            (0..).zip(["shared", "shared", "own"]).zip(sites.iter().map(|site| &site.http));
        let writing: Vec<_> = topics
            .map(|((id, topic), site)| scope.spawn(move || load.run(site, Writer::new(topic, id))))
            .collect();
        load.large.store(STAGE, SeqCst);
        load.wait_until_left(0);

        load.large.store(STAGE, SeqCst);
        load.wait_until_left(STAGE / 2);
        nats.kill(nats.leader("waystation_0_0"));
        // No site takes these, so they outlive the hub only through the cluster.
        local.write(&doomed.http, 20, 1000);
        doomed.kill();
        sites[0].run(&["peer", "add", other_link]).ok();
        for site in [&sites[0], &sites[2]] {
            site.run(&["peer", "remove", &doomed_link]).ok();
        }
        doomed.restart();
        hub::drain(&doomed);
        doomed.kill();
        std::fs::remove_dir_all(doomed.data()).unwrap();

        load.large.fetch_add(STAGE, SeqCst);
        load.wait_until_left(0);
        drop(ending);
        writing.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    other.await_samples("shared", (writers[0].sizes.len() + writers[1].sizes.len()) as u64);
    other.await_samples("own", writers[2].sizes.len() as u64);
    hub::drain(&other);
    drop((sites, other));
    writers.push(local);
    let written: usize = writers.iter().flat_map(|writer| &writer.sizes).sum();
    let held = nats.total("bytes") as usize;
    assert!(
        written >= 10 * CAP && (written..written + CAP / 2).contains(&held),
        "{written} {held}"
    );

    let fresh = hub::start(&nats, &["--max-disk", "16MiB"]);
    let mut largest = 0;
    thread::scope(|scope| {
        let reading = scope.spawn(|| hub::serves(&fresh.http, &Vec::from_iter(&writers)));
        while !reading.is_finished() {
            largest = largest.max(hub::disk_bytes(&fresh.data()));
            thread::park_timeout(Duration::from_millis(20));
        }
    });
    assert!((1..=CAP).contains(&largest), "its directory reached {largest} bytes");
    assert!(hub::status(&fresh)["shed_samples"].as_u64() > Some(0));
}
