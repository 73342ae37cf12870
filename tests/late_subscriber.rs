//! The whole story on the made-up feed in `examples/`.

mod process;
mod story;

#[test]
fn a_late_subscriber_gets_a_changing_feed_after_its_publisher_is_gone() {
    let files = ["monday", "tuesday"]
        .map(|day| format!("{}/examples/{day}.csv", env!("CARGO_MANIFEST_DIR")));
    let feed = story::Feed { topic: "harbours", key: "harbour", files: files.into() };
    assert_eq!(story::play(&[feed]), [[1, 1, 1, 1, 2, 2, 2]]);
}
