//! Logs go to standard error: text on a terminal, JSON otherwise.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::writer::MakeWriterExt;

use crate::config;

static IS_STOPPED: AtomicBool = AtomicBool::new(false);

/// For `dev`, whose background work would report the services that it is itself stopping.
pub fn stop() {
    IS_STOPPED.store(true, Ordering::Relaxed);
}

pub fn start(settings: &config::Log) {
    let is_terminal = std::io::stderr().is_terminal();
    // At debug these crates log statement parameters and URLs, which hold secrets.
    let filter = EnvFilter::new(format!(
        "{},tokio_postgres=warn,reqwest=warn,hyper_util=warn,rustls=warn",
        settings.level
    ));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr.with_filter(|_| !IS_STOPPED.load(Ordering::Relaxed)))
        // Reporting a closed pipe would panic.
        .log_internal_errors(false)
        .with_target(false);
    // An error here means that logging has started already.
    let _ = match (settings.format.as_str(), is_terminal) {
        ("text", _) | ("auto", true) => logs.with_ansi(is_terminal).try_init(),
        _ => logs
            .json()
            .flatten_event(true)
            .with_span_list(false)
            .try_init(),
    };
}
