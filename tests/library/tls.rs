//! Links over TLS: who is let in, what they may carry, and files that change while a node runs.

use waystation::{ErrorKind, Participant, ParticipantBuilder, Record};

use crate::authority::{Authority, get, put};
use crate::support::{events, eventually, history, noise, relay, sample_count, start, write};

fn node(directory: &str) -> ParticipantBuilder {
    relay().link_tls(directory)
}

async fn fails_with(node: &Participant, words: &str) {
    let error = || node.peers().unwrap()[0].error.clone();
    eventually(|| error().is_some_and(|cause| cause.contains(words))).await;
}

async fn warns_of(node: &Participant, words: &str) {
    eventually(|| node.info().unwrap().warnings.iter().any(|text| text.contains(words))).await;
}

fn serials(node: &Participant) -> Vec<String> {
    let peers = node.peers().unwrap().into_iter();
    peers.filter_map(|peer| Some(peer.certificate?.serial)).collect()
}

#[tokio::test]
async fn large_and_small_samples_cross_and_each_end_knows_the_others_certificate() {
    let authority = Authority::new();
    let hub = start(node(&authority.issue("hub", &[])), &[]).await;
    let site = start(node(&authority.issue("site", &[])), &[&hub]).await;
    site.writer("t").unwrap().write(&noise(1, 9 << 20)).await.unwrap();
    eventually(|| sample_count(&hub) == 1).await;
    write(&hub, "a=1").await;
    eventually(|| sample_count(&site) == 2).await;
    for (node, other) in [(&hub, "site"), (&site, "hub")] {
        let seen = node.peers().unwrap().remove(0).certificate.unwrap();
        assert_eq!(seen.name, other);
        assert_eq!(seen.serial, authority.cert(&["show", other]).json()["serial"]);
        assert_eq!(node.info().unwrap().warnings, [""; 0]);
    }
}

#[tokio::test]
async fn a_flawed_certificate_is_refused_whichever_end_dials() {
    let authority = Authority::new();
    let good = authority.issue("good", &[]);
    let other = Authority::new();
    let foreign = other.issue("foreign", &[]);
    for name in ["ca.pem", "crl.pem"] {
        put(&foreign, name, get(&foreign, name) + &get(&good, name));
    }
    let revoked = authority.issue("revoked", &[]);
    authority.cert(&["revoke", "revoked"]).ok();
    for (flawed, found, told) in [
        (foreign, "is from an unknown authority", "it is from an unknown authority"),
        (revoked, "is revoked", "it is revoked"),
        (authority.issue_for_days("old", [-2, -1]), "expired at", "it has expired"),
        (authority.issue_for_days("early", [1, 2]), "is not valid until", "not valid yet"),
    ] {
        let good = start(node(&good), &[]).await;
        let flawed = start(node(&flawed), &[&good]).await;
        write(&flawed, "a=1").await;
        good.add_peer(flawed.link_address().unwrap()).unwrap();
        fails_with(&good, found).await;
        fails_with(&flawed, told).await;
        assert_eq!(sample_count(&good), 0);
    }
}

#[tokio::test]
async fn a_certificate_holds_its_node_to_its_domains() {
    let authority = Authority::new();
    let hub = start(node(&authority.issue("hub", &["--domain", "2"])).domain(2), &[]).await;
    write(&hub, "a=1").await;
    let joins =
        async |name, flags| start(node(&authority.issue(name, flags)).domain(2), &[&hub]).await;
    fails_with(&joins("liar", &["--domain", "1"]).await, "is for domains [1], not 2").await;
    assert_eq!(history(&joins("both", &["--domain", "1", "--domain", "2"]).await).await, "a=1");
}

#[tokio::test]
async fn a_certificate_limits_the_topics_each_way_and_their_schemas_and_definitions() {
    let authority = Authority::new();
    let hub = start(node(&authority.issue("hub", &[])), &[]).await;
    let limits = ["--send", "up/기상 *", "--receive", "down/?"];
    let site = start(node(&authority.issue("site", &limits)), &[]).await;
    let publish = async |node: &Participant, topic| {
        node.define_topic(topic, Default::default()).await.unwrap();
        node.writer(topic).unwrap().write(&Record::new().with("n", 1)).await.unwrap();
    };
    for (node, topic) in
        [(&hub, "a/hub"), (&hub, "down/1"), (&site, "a/site"), (&site, "up/기상 1")]
    {
        publish(node, topic).await;
    }
    site.add_peer(hub.link_address().unwrap()).unwrap();
    let has = |node: &Participant, topic| node.topic(topic).is_ok_and(|t| t.sample_count == 1);
    eventually(|| has(&hub, "up/기상 1") && has(&site, "down/1")).await;
    // Live samples too, and against the direction of each pattern.
    for (node, topic) in
        [(&hub, "up/기상 hub"), (&site, "down/s"), (&hub, "down/2"), (&site, "up/기상 2")]
    {
        publish(node, topic).await;
    }
    eventually(|| has(&hub, "up/기상 2") && has(&site, "down/2")).await;

    for (node, barred) in [(&hub, ["a/site", "down/s"]), (&site, ["a/hub", "up/기상 hub"])] {
        assert!(barred.iter().all(|topic| node.topic(topic).is_err()));
        for built_in in ["DCPSSchema", "DCPSTopic"] {
            let mut reader = node.reader(built_in).once().open().await.unwrap();
            let records = events(&mut reader, usize::MAX).await.into_iter();
            let text: String = records.map(|e| e.into_sample().unwrap().data.to_string()).collect();
            assert!(text.contains("down/2") && text.contains("up/기상 2"), "{text}");
            assert!(!barred.iter().any(|topic| text.contains(topic)), "{text}");
        }
    }
}

#[tokio::test]
async fn revoking_drops_the_link_and_replacing_brings_it_back_with_nothing_lost() {
    let authority = Authority::new();
    let hub = start(node(&authority.issue("hub", &[])), &[]).await;
    let site = start(node(&authority.issue("site", &[])), &[&hub]).await;
    write(&site, "a=1").await;
    eventually(|| sample_count(&hub) == 1).await;
    let old = serials(&hub);

    authority.cert(&["revoke", "site"]).ok();
    fails_with(&site, "revoked").await;
    warns_of(&site, "is revoked").await;
    write(&site, "a=2").await;
    assert_eq!((serials(&hub).len(), sample_count(&hub)), (0, 1));

    authority.issue("site", &["--replace"]);
    eventually(|| sample_count(&hub) == 2).await;
    assert_eq!(history(&hub).await, "a=1 a=2");
    assert_ne!(serials(&hub), old);

    let old = serials(&site);
    authority.issue("hub", &["--replace"]);
    eventually(|| serials(&site).len() == 1 && serials(&site) != old).await;
}

#[tokio::test]
async fn an_open_link_ends_when_the_peers_certificate_expires() {
    let authority = Authority::new();
    let hub = start(node(&authority.issue("hub", &[])), &[]).await;
    write(&hub, "a=1").await;
    let site = start(node(&authority.issue("site", &["--valid-for", "4s"])), &[&hub]).await;
    assert_eq!(history(&site).await, "a=1");
    warns_of(&site, "expires soon").await;
    fails_with(&site, "expired").await;
}

#[tokio::test]
async fn an_older_or_broken_list_undoes_no_revocation_even_across_a_restart() {
    let (authority, data) = (Authority::new(), tempfile::tempdir().unwrap());
    let [files, thief] = ["hub", "thief"].map(|name| authority.issue(name, &[]));
    let older = get(&files, "crl.pem");
    authority.cert(&["revoke", "thief"]).ok();
    let hub = start(node(&files).directory(data.path()), &[]).await;
    let forged = get(&Authority::new().issue("other", &[]), "crl.pem");
    for (list, words) in
        [(&older[..99], "cut short"), (&forged, "no list signed"), (&older, "older")]
    {
        put(&files, "crl.pem", list);
        warns_of(&hub, words).await;
        fails_with(&start(node(&thief), &[&hub]).await, "it is revoked").await;
    }
    hub.close().await.unwrap();
    let hub = start(node(&files).directory(data.path()), &[]).await;
    warns_of(&hub, "older").await;
    fails_with(&start(node(&thief), &[&hub]).await, "it is revoked").await;
}

#[tokio::test]
async fn a_bad_replacement_is_not_taken_up_and_holds_up_no_revocation() {
    let authority = Authority::new();
    let files = authority.issue("hub", &[]);
    let hub = start(node(&files), &[]).await;
    write(&hub, "a=1").await;
    let expired = authority.issue_for_days("old", [-2, -1]);
    for (name, words) in [("key.pem", "does not fit"), ("cert.pem", "expired at")] {
        put(&files, name, get(&expired, name));
        warns_of(&hub, words).await;
    }
    put(&files, "ca.pem", "");
    warns_of(&hub, "ca.pem").await;
    let site = start(node(&authority.issue("site", &[])), &[&hub]).await;
    assert_eq!(history(&site).await, "a=1");
    authority.cert(&["revoke", "site"]).ok();
    fails_with(&site, "revoked").await;
    assert_eq!(node(&files).start().await.unwrap_err().kind(), ErrorKind::InvalidSetting);
}

#[tokio::test]
async fn an_authority_that_is_taken_out_loses_its_open_links() {
    let [own, guest] = [(); 2].map(|()| Authority::new());
    let [hub_files, site_files] = [own.issue("hub", &[]), guest.issue("site", &[])];
    let own_only = get(&hub_files, "ca.pem");
    for name in ["ca.pem", "crl.pem"] {
        let both = get(&hub_files, name) + &get(&site_files, name);
        [&hub_files, &site_files].into_iter().for_each(|files| put(files, name, &both));
    }
    let hub = start(node(&hub_files), &[]).await;
    write(&hub, "a=1").await;
    let site = start(node(&site_files), &[&hub]).await;
    assert_eq!(history(&site).await, "a=1");
    put(&hub_files, "ca.pem", own_only);
    fails_with(&site, "unknown authority").await;
}
