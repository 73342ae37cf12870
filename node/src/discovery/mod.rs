//! Finding the peers of one domain on a LAN. `mdns` announces and listens, and `neighbours`
//! decides whom to dial. An announcement is only a hint: the link is checked like any other.

mod mdns;
mod neighbours;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior};

use crate::shared::Shared;
use crate::{Error, ErrorKind};
use mdns::{Mdns, News};
use neighbours::Neighbours;

const TICK: Duration = Duration::from_millis(500);
/// The search starts afresh this often, as its queries would otherwise back off to one an hour.
const ROUND: Duration = Duration::from_secs(30);

pub(crate) fn start(shared: &Arc<Shared>, address: SocketAddr) -> Result<(), Error> {
    let (node, key, domain) = (shared.clone(), shared.origin.participant, shared.settings.domain);
    let open = move || Mdns::open(key, domain, address);
    let first = open().map_err(|cause| {
        Error::new(ErrorKind::CannotListen, format!("cannot start discovery by mDNS: {cause}"))
    })?;
    shared.tasks.spawn(async move {
        let (mut mdns, mut neighbours) = (first, Neighbours::default());
        while let Some(cause) =
            node.stop.run_until_cancelled(follow(&node, &mut mdns, &mut neighbours)).await
        {
            tracing::warn!(%cause, "discovery starts again shortly");
            mdns.close().await;
            if !crate::housekeeping::pause(&node, ROUND).await {
                return;
            }
            match open() {
                Ok(opened) => mdns = opened,
                Err(cause) => tracing::warn!(%cause, "cannot start discovery by mDNS"),
            }
        }
        mdns.close().await;
    });
    Ok(())
}

/// Runs until the responder has to be replaced, and says why.
async fn follow(shared: &Arc<Shared>, mdns: &mut Mdns, neighbours: &mut Neighbours) -> String {
    let (mut ticks, mut round) = (tokio::time::interval(TICK), Instant::now());
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        let outcome = tokio::select! {
            news = mdns.next() => news.map(|news| match news {
                // Of each pair, the one with the lower key dials.
                News::Seen(seen) if seen.key > shared.origin.participant.to_string() => {
                    neighbours.see(seen, Instant::now() + 2 * ROUND)
                }
                News::Seen(_) => {}
                News::Left(name) => neighbours.left(&name),
            }),
            now = ticks.tick() => {
                neighbours.review(shared, now);
                if now < round + ROUND {
                    mdns.check_size().await
                } else {
                    round = now;
                    mdns.search_again()
                }
            }
        };
        if let Err(cause) = outcome {
            return cause;
        }
    }
}
