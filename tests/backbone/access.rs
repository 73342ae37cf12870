//! Credentials, permissions and TLS.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use nkeys::KeyPair;
use serde_json::{Value, json};
use waystation::Backbone;
use waystation_node::cluster::{Cluster, Within};

use crate::authority::Authority;
use crate::nats::Nats;
use crate::shard::{noise, put, read_all, stream};

const SECRET: &str = "hush/,@";
const IN_URL: &str = "hush%2F%2C%40";

async fn admits(backbone: Backbone) {
    backbone.check().unwrap();
    backbone.attach(0, 0).await.unwrap();
}

async fn refuses(backbone: Backbone, words: &str) {
    let refusal = backbone.attach(0, 0).await.err().unwrap();
    assert!(refusal.contains(words) && !refusal.contains("hush"), "{refusal}");
}

fn at(nats: &Nats, start: &str) -> Backbone {
    Backbone::new(format!("{start}{}", nats.address(0)))
}

#[tokio::test]
async fn a_password_comes_from_the_url_a_setting_or_a_file_that_is_read_again() {
    let nats = Nats::lone(&format!("authorization {{ user: hub, password: {SECRET:?} }}"));
    admits(at(&nats, &format!("nats://hub:{IN_URL}@"))).await;
    admits(at(&nats, "nats://hub@").secret(SECRET)).await;
    refuses(at(&nats, "nats://hub:hush@"), "authorization").await;
    refuses(at(&nats, "nats://"), "authorization").await;

    let backbone = at(&nats, "nats://hub@").secret_file(nats.file("secret", "hush"));
    assert!(backbone.attach(0, 0).await.is_err());
    nats.file("secret", &format!("{SECRET}\r\n"));
    admits(backbone).await;
}

#[tokio::test]
async fn a_token_or_an_nkey_signs_in() {
    let nats = Nats::lone(&format!("authorization {{ token: {SECRET:?} }}"));
    admits(at(&nats, &format!("nats://{IN_URL}@"))).await;
    admits(at(&nats, "nats://").secret(SECRET)).await;
    refuses(at(&nats, "nats://hush@"), "authorization").await;

    let [user, stranger] = [KeyPair::new_user(), KeyPair::new_user()];
    let nats =
        Nats::lone(&format!("authorization {{ users: [{{ nkey: {} }}] }}", user.public_key()));
    let with = |key: &KeyPair| {
        at(&nats, "nats://").credentials_file(nats.file("nk", &key.seed().unwrap()))
    };
    admits(with(&user)).await;
    refuses(with(&stranger), "authorization").await;
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, kind: &str, mut claims: Value) -> String {
    (claims["type"], claims["version"]) = (kind.into(), 2.into());
    let header = json!({"typ": "JWT", "alg": "ed25519-nkey"});
    let body =
        json!({"iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "nats": claims});
    let signed = [header, body].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[tokio::test]
async fn a_creds_file_signs_in_to_an_operators_account() {
    let (operator, user) = (KeyPair::new_operator(), KeyPair::new_user());
    let [system, account, stranger] = [0; 3].map(|_| KeyPair::new_account());
    let limits = json!({"subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": -1, "mem_storage": -1});
    let accounts = json!({
        system.public_key(): jwt(&operator, &system, "account", json!({})),
        account.public_key(): jwt(&operator, &account, "account", json!({"limits": limits})),
    });
    let nats = Nats::lone(&format!(
        "operator: {:?}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload: {accounts}",
        jwt(&operator, &operator, "operator", json!({})),
        system.public_key(),
    ));
    let signed_by = |account| {
        let token = jwt(account, &user, "user", json!({"subs": -1, "data": -1, "payload": -1}));
        let parts = [("NATS USER JWT", token), ("USER NKEY SEED", user.seed().unwrap())];
        let parts = parts
            .map(|(name, text)| format!("-----BEGIN {name}-----\n{text}\n------END {name}------"));
        at(&nats, "nats://").credentials_file(nats.file("hub.creds", &parts.join("\n\n")))
    };
    admits(signed_by(&account)).await;
    refuses(signed_by(&stranger), "authorization").await;
}

#[tokio::test]
async fn the_manuals_permissions_are_enough_and_a_missing_one_is_named() {
    let manual = include_str!("../../docs/backbone.md");
    let start = manual.find("authorization {").unwrap();
    let nats = Nats::lone(manual[start..].split("```").next().unwrap());
    let backbone = || at(&nats, "nats://hub@").secret("change me");
    let (shard, id) = (backbone().attach(0, 1).await.unwrap(), stream("t", 1));
    let first = put(&*shard, &id, 0, &noise(1)).await;
    let second = put(&*shard, &id, first, &noise(2)).await;
    shard.trim(&id, second, noise(3)).await.unwrap();
    assert_eq!(shard.next(Within::Shard, 0).await.unwrap().unwrap().number, second);
    assert_eq!(read_all(&*shard).await, [noise(2), noise(3)]);
    refuses(backbone().name("other"), "Permissions Violation for Publish to \"other.0.0.anchor\"")
        .await;
}

#[tokio::test]
async fn tls_checks_both_ends_and_never_falls_back() {
    let (authority, other) = (Authority::new(), Authority::new());
    let server = authority.issue("nats", &["--host", "127.0.0.1"]);
    let (hub, stranger) = (authority.issue("hub", &[]), other.issue("hub", &[]));
    let nats = Nats::lone(&format!(
        "tls {{ cert_file: '{server}/cert.pem', key_file: '{server}/key.pem', ca_file: '{server}/ca.pem', verify: true, timeout: 30 }}"
    ));
    let trusting = |start, directory: &str| at(&nats, start).tls_ca(format!("{directory}/ca.pem"));
    let showing = |backbone: Backbone, directory: &str| {
        backbone.tls_certificate(format!("{directory}/cert.pem"), format!("{directory}/key.pem"))
    };
    admits(showing(trusting("tls://", &hub), &hub)).await;
    admits(showing(trusting("nats://", &hub), &hub)).await;
    refuses(showing(trusting("tls://", &stranger), &hub), "invalid peer certificate").await;
    refuses(showing(at(&nats, "tls://"), &hub), "invalid peer certificate").await;
    refuses(showing(trusting("tls://", &hub), &stranger), "cannot connect").await;
    refuses(trusting("tls://", &hub), "cannot connect").await;
    let mixed = at(&nats, "tls://")
        .tls_certificate(format!("{hub}/cert.pem"), format!("{stranger}/key.pem"));
    assert!(mixed.check().unwrap_err().contains("cannot be the key"));

    let plain = Nats::lone("");
    refuses(at(&plain, "tls://"), "does not offer").await;
    refuses(at(&plain, "nats://").tls_ca(format!("{hub}/ca.pem")), "does not offer").await;
    assert!(plain.streams().is_empty());
}
