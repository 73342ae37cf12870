//! The daemon's life, from binding its ports to its last sync.

use waystation::ErrorKind;
use waystation_api::http;

use super::Args;
use crate::cli::failure::Failure;
use crate::cli::{output, signal};

pub async fn serve(args: Args) -> Result<(), Failure> {
    let stop = signal::stop_requested().map_err(Failure::new)?;
    // A second node started with the same flags should hear of its directory rather than its
    // port, but an address that is not allowed should leave no directory behind.
    let listener = match waystation_node::bind(&args.http.http, args.insecure).await {
        Err(error) if error.kind() == ErrorKind::InvalidSetting => {
            return Err(Failure::usage(error));
        }
        bound => bound,
    };
    let node = args.participant().start().await.map_err(|error| cannot_start(error, "--listen"))?;
    let listener = listener.map_err(|error| cannot_start(error, "--http"))?;
    let http = listener.local_addr().map_err(Failure::new)?;
    let link = node.link_address().map(|address| address.to_string()).unwrap_or_default();
    tracing::info!(data = ?args.data, %http, %link, "serving");
    // A node is of use even if nobody reads its output.
    _ = output::print(&format!("ready http={http} link={link} participant={}", node.key()));

    http::serve(listener, node.clone(), args.http.settings(&args), stop).await;
    node.close().await.map_err(Failure::new)?;
    tracing::info!("stopped");
    Ok(())
}

fn cannot_start(error: waystation::Error, address_flag: &str) -> Failure {
    match error.kind() {
        ErrorKind::InvalidSetting => Failure::usage(error),
        ErrorKind::CannotListen => Failure::new(error)
            .and(format!("choose another address with {address_flag}; port 0 picks a free one")),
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
