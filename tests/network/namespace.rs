//! Hosts and LANs made of network namespaces. Every interface is made inside one, and none has
//! a route out, so nothing that runs there can reach the machine's own network.

use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::process::{Process, waystation};

/// Deleted when dropped, with its interfaces.
struct Namespace(String);

impl Namespace {
    fn new() -> Self {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let name = format!("waystation-test-{}-{}", std::process::id(), MADE.fetch_add(1, Relaxed));
        ip(&format!("netns add {name}"));
        Self(name)
    }

    #[track_caller]
    fn ip(&self, args: &str) {
        ip(&format!("-netns {} {args}", self.0));
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        _ = Command::new("ip").args(["netns", "delete", &self.0]).status();
    }
}

#[track_caller]
fn ip(args: &str) {
    let ended = Command::new("ip").args(args.split(' ')).output().expect("iproute2 is needed");
    let said = String::from_utf8_lossy(&ended.stderr);
    assert!(ended.status.success(), "`ip {args}` failed (root is needed): {said}");
}

/// A machine with only loopback, until it is plugged into a LAN.
pub struct Host(Namespace);

impl Host {
    pub fn new() -> Self {
        let namespace = Namespace::new();
        namespace.ip("link set lo up");
        Self(namespace)
    }

    /// The binary, to be run on this host with none of the caller's settings.
    pub fn waystation(&self, args: &[&str]) -> Command {
        let (inner, mut command) = (waystation(args), Command::new("ip"));
        command.args(["netns", "exec", &self.0.0]).arg(inner.get_program()).args(args);
        for (name, _) in inner.get_envs() {
            command.env_remove(name);
        }
        command
    }

    pub fn spawn(&self, args: &[&str]) -> Process {
        Process::spawn(&mut self.waystation(args))
    }
}

/// A switch for the network 10.0.`number`.0/24. A host may be on several, and forwards nothing.
pub struct Lan {
    switch: Namespace,
    number: u8,
}

impl Lan {
    pub fn new(number: u8) -> Self {
        let switch = Namespace::new();
        switch.ip("link add switch type bridge mcast_snooping 0");
        switch.ip("link set switch up");
        Self { switch, number }
    }

    /// Connects a host as 10.0.`number`.`port`, and gives that address.
    pub fn plug(&self, host: &Host, port: u8) -> String {
        let (Host(host), Self { switch, number }) = (host, self);
        let address = format!("10.0.{number}.{port}");
        switch.ip(&format!("link add port{port} type veth peer name lan{number} netns {}", host.0));
        switch.ip(&format!("link set port{port} master switch up"));
        host.ip(&format!("address add {address}/24 dev lan{number}"));
        host.ip(&format!("link set lan{number} up"));
        address
    }

    /// Loses every packet to and from a port. Its host is not told.
    pub fn cut(&self, port: u8) {
        self.switch.ip(&format!("link set port{port} nomaster"));
    }

    pub fn heal(&self, port: u8) {
        self.switch.ip(&format!("link set port{port} master switch"));
    }
}
