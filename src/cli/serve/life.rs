//! The daemon's life, from binding its ports to its last sync.

use serde_json::json;
use waystation::ErrorKind;
use waystation_api::http;

use super::Args;
use super::http::is_loopback;
use crate::cli::failure::Failure;
use crate::cli::{output, signal};

pub async fn serve(args: &Args) -> Result<(), Failure> {
    let stop = signal::stop_requested().map_err(Failure::new)?;
    let mut settings = args.http.settings(args)?;
    let monitor = settings.dds.clone();
    let addresses = args.http.addresses(args.insecure).await?;
    // A second node started with the same flags should hear of its directory rather than its port.
    let listening = args.http.bind(&addresses).await.and_then(|listener| {
        let address = listener.local_addr().map_err(Failure::new)?;
        // An --insecure that is meant for the links must not let web pages at a loopback node.
        settings.any_host = !is_loopback(&address);
        tracing::debug!(http = %address, "recovering");
        Ok((http::Server::start(listener, settings), address))
    });
    let node = args.participant()?.start().await.map_err(cannot_start)?;
    let (server, http) = listening?;
    let _relay = args.ports.relay(&node)?;
    let bridge = args.dds.start(&node, &monitor, args.insecure)?;
    server.open(node.clone());
    let link = node.link_address().map(|address| address.to_string()).unwrap_or_default();
    tracing::info!(data = ?args.data, %http, %link, "serving");
    let ready = match args.style.json {
        true => json!({"http": http, "link": link, "participant": node.key()}).to_string(),
        false => format!("ready http={http} link={link} participant={}", node.key()),
    };
    // A node is of use even if nobody reads its output.
    _ = output::print(&ready);

    stop.await;
    server.stop().await;
    if let Some(bridge) = bridge {
        bridge.stop().await;
    }
    node.close().await.map_err(Failure::new)?;
    tracing::info!("stopped");
    Ok(())
}

pub fn cannot_start(error: waystation::Error) -> Failure {
    match error.kind() {
        ErrorKind::InvalidSetting => Failure::usage(error),
        ErrorKind::CannotListen => {
            Failure::new(error).and("choose another address with --listen; port 0 picks a free one")
        }
        _ => Failure::new(error),
    }
}

/// The usual soft limit of 1,024 files is below the limit on connections, which would then take the
/// descriptors that the store needs.
#[cfg(unix)]
pub fn allow_more_files() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}
