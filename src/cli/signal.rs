//! The requests to stop that a process gets.

use std::io;

/// Resolves at Ctrl-C or SIGTERM. They are caught from this call on, which needs a tokio runtime.
#[cfg(unix)]
pub fn stop_requested() -> io::Result<impl Future<Output = ()> + Send> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Resolves at Ctrl-C. It is caught from this call on, which needs a tokio runtime.
#[cfg(windows)]
pub fn stop_requested() -> io::Result<impl Future<Output = ()> + Send> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}

/// For a command that blocks: calls `last_words` on another thread at a request to stop, and exits.
pub fn on_stop(last_words: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let requested = runtime.block_on(async { stop_requested() })?;
    let watch = move || {
        runtime.block_on(requested);
        last_words();
        std::process::exit(1);
    };
    std::thread::Builder::new().spawn(watch).map(drop)
}
