//! Logs go to standard error: text on a terminal, JSON otherwise.

use std::io::IsTerminal;

use tracing_subscriber::EnvFilter;

use crate::config;

pub fn start(settings: &config::Log) {
    let is_terminal = std::io::stderr().is_terminal();
    // At debug these crates log statement parameters and URLs, which hold secrets.
    let filter = EnvFilter::new(format!(
        "{},tokio_postgres=warn,reqwest=warn,hyper_util=warn,rustls=warn",
        settings.level
    ));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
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
