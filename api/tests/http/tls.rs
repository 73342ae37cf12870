use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tempfile::TempDir;
use waystation_api::http::{Settings, Tls};
use waystation_node::Participant;

use crate::support::{Answer, Server, client, rest_of};

/// A certificate and its key, in PEM.
fn identity() -> (String, String) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    (made.cert.pem(), made.signing_key.serialize_pem())
}

fn open(home: &Path, chain: &str, key: &str) -> Result<Tls, String> {
    let paths = ["cert.pem", "key.pem"].map(|name| home.join(name));
    paths.iter().zip([chain, key]).for_each(|(path, pem)| std::fs::write(path, pem).unwrap());
    Tls::open(&paths[0], &paths[1]).map_err(|error| error.to_string())
}

struct Secure {
    server: Server,
    certificate: String,
    home: TempDir,
}

impl Secure {
    fn start(adjust: impl FnOnce(&mut Settings)) -> Self {
        let (home, (certificate, key)) = (tempfile::tempdir().unwrap(), identity());
        let mut server = Server::with(Participant::builder(), |http| {
            http.tls = Some(open(home.path(), &certificate, &key).unwrap());
            adjust(http);
        });
        server.client = client(Some(&certificate));
        Self { server, certificate, home }
    }

    fn session(&self) -> ClientConnection {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_slice(self.certificate.as_bytes()).unwrap()).unwrap();
        let provider = rustls::crypto::CryptoProvider::get_default().unwrap().clone();
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap();
        let config = config.with_root_certificates(roots).with_no_client_auth();
        ClientConnection::new(config.into(), self.server.address.ip().into()).unwrap()
    }

    /// Sends these bytes inside TLS, and gives all that comes until the server closes.
    fn exchange(&self, bytes: &[u8]) -> String {
        let (mut stream, mut text) =
            (StreamOwned::new(self.session(), self.server.raw("")), String::new());
        stream.write_all(bytes).unwrap();
        stream.read_to_string(&mut text).unwrap();
        text
    }
}

#[test]
fn a_plain_request_is_told_to_use_https() {
    let node = Secure::start(|_| {});
    let plain = client(None).get(format!("http://{}/v1/topics", node.server.address));
    Answer::to(plain).refused(400, "tls_required", "https://");
    let page = node.server.request("GET /v1/topics");
    let origin = format!("http://{}", node.server.address);
    Answer::to(page.header("origin", origin)).refused(403, "forbidden_origin", "origin");
}

#[test]
fn a_new_pair_is_served_once_both_files_are_replaced() {
    let mut node = Secure::start(|_| {});
    let mut follower = node.server.stream(node.server.request("GET t/samples?follow=true"));
    let (certificate, key) = identity();
    std::fs::write(node.home.path().join("cert.pem"), &certificate).unwrap();
    node.server.client = client(Some(&node.certificate));
    node.server.call("GET /healthz").ok();

    std::fs::write(node.home.path().join("key.pem"), key).unwrap();
    node.server.client = client(Some(&certificate));
    node.server.send("POST t/samples", r#"{"a":1}"#).ok();
    assert_eq!(follower.json()["seq"], 1);
}

#[test]
fn files_that_make_no_pair_are_refused_by_name() {
    let (home, (chain, key), (_, other)) = (tempfile::tempdir().unwrap(), identity(), identity());
    for (chain, key, words) in [
        ("", &key[..], "cert.pem: it has no certificate"),
        (&chain, &key[..60], "key.pem: it has no unencrypted private key"),
        (&chain, &other, "key.pem: it is not the key of"),
    ] {
        let error = open(home.path(), chain, key).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_handshake_that_stalls_or_is_garbage_is_dropped_and_holds_up_nobody() {
    let node = Secure::start(|http| http.request_timeout = Duration::from_millis(500));
    let mut hello = Vec::new();
    node.session().write_tls(&mut hello).unwrap();
    let sent = [&[][..], &hello[..20], &hello, &[0x16; 4096], &[0x16, 3, 3, 0xff, 0xff]];
    let sockets = sent.map(|bytes| {
        let mut socket = TcpStream::connect(node.server.address).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        socket.write_all(bytes).map(|()| socket).unwrap()
    });
    node.server.call("GET /healthz").ok();
    for mut socket in sockets {
        socket.read_to_end(&mut Vec::new()).unwrap();
    }
    assert!(node.server.call("GET /metrics").text.contains("{code=\"tls_handshake\"} 4"));
}

#[test]
fn bad_requests_meet_the_same_bounds_inside_tls() {
    let node = Secure::start(|http| {
        (http.request_timeout, http.max_request_bytes) = (Duration::from_millis(500), 10_000);
    });
    let post =
        |rest: &str| format!("POST /v1/topics/t/samples HTTP/1.1\r\nconnection: close\r\n{rest}");
    let chunks = format!("3e8\r\n{}\r\n", "x".repeat(1000)).repeat(11);
    for (sent, words) in [
        ("\0\x01 garbage\n".to_owned(), "400 Bad Request"),
        (post(&format!("x: {}\r\n\r\n", "x".repeat(200_000))), "431"),
        (post("content-length: 99999999999\r\n\r\n"), "max_request_bytes"),
        (post(&format!("transfer-encoding: chunked\r\n\r\n{chunks}")), "max_request_bytes"),
        (post("transfer-encoding: chunked\r\n\r\nzz\r\n"), "invalid_body"),
        (post("content-length: 100\r\n\r\na\n1\n"), "request_timeout"),
    ] {
        let answer = node.exchange(sent.as_bytes());
        assert!(answer.contains(words), "{words:?} is not in {answer:?}");
    }
    assert_eq!([node.exchange(b""), node.exchange(b"GET /hea")], ["", ""]);

    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    bomb.write_all(&vec![b' '; 2 << 20]).unwrap();
    let bomb = bomb.finish().unwrap();
    assert!(bomb.len() < 10_000);
    node.server.send("POST t/samples", bomb).refused(413, "limit_exceeded", "10000");
    assert!(node.server.node.topics().unwrap().is_empty());
}

#[test]
fn a_connection_past_the_limit_is_told_so_inside_tls() {
    let node = Secure::start(|http| http.max_connections = 1);
    let _follower = node.server.stream(node.server.request("GET t/samples?follow=true"));
    node.server.call("GET /healthz").refused(503, "busy", "max_connections");
}

#[test]
fn a_handshake_at_a_plain_port_is_answered_at_once() {
    assert!(rest_of(Server::start().raw("\x16\x03\x01")).contains("tls_unavailable"));
}
