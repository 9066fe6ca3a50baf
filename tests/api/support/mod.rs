//! The harness: real processes, a browser-like client, and proxies that inject faults.

mod browser;
mod faults;
mod foreign;
mod mail;
mod methods;
mod process;
mod stack;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub use browser::{Browser, Reply};
pub use faults::{Fault, HttpProxy, TcpProxy};
pub use futures_util::future::join_all;
use libtest_mimic::{Arguments, Trial};
pub use methods::new_phone;
pub use process::{Process, free_port, postern, postern_at, upstream};
pub use serde_json::{Value, json};
pub use stack::{PASSWORD, Server, Stack, User, shared};

pub const REAL_AUTH: &str = "POSTERN_TEST_AUTH_BINARY";

/// A build of the last release. `tests/upgrade.sh` makes one.
pub const RELEASED_BINARY: &str = "POSTERN_TEST_RELEASED_BINARY";

/// When set, Postern and its migrations run as a role with only the rights of hosted Supabase's `postgres`.
pub const HOSTED_PRIVILEGES: &str = "POSTERN_TEST_HOSTED_PRIVILEGES";

static RUNTIME: LazyLock<tokio::runtime::Runtime> =
    LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

/// Lists a file's tests. `name if "need"` runs only where that variable is set, or that program is on PATH.
/// A test that is left out is dead code, which Clippy refuses.
macro_rules! tests {
    ($($name:ident $(if $need:expr)?),* $(,)?) => {
        pub fn tests() -> Vec<libtest_mimic::Trial> {
            let file = module_path!().split_once("::").unwrap().1;
            vec![$($crate::support::trial(format!("{file}::{}", stringify!($name)), &[$($need)?], $name)),*]
        }
    };
}

pub fn trial<F: Future<Output = ()> + 'static>(
    name: String,
    needs: &[&str],
    test: fn() -> F,
) -> Trial {
    let trial = Trial::test(name, move || {
        RUNTIME.block_on(async { tokio::time::timeout(Duration::from_secs(480), test()).await })?;
        Ok(())
    });
    match needs.iter().find(|need| {
        if need.starts_with("POSTERN_") {
            variable(need).is_none()
        } else {
            on_path(need).is_none()
        }
    }) {
        Some(need) => trial
            .with_kind(format!("needs {need}"))
            .with_ignored_flag(true),
        None => trial,
    }
}

pub fn run(files: impl IntoIterator<Item = Vec<Trial>>) -> ExitCode {
    rlimit::increase_nofile_limit(16_384).unwrap();
    let mut arguments = Arguments::from_args();
    // The tests mostly wait, so more of them than cores can run at once.
    arguments.test_threads.get_or_insert(6);
    let trials: Vec<_> = files.into_iter().flatten().collect();
    let mut not_run = BTreeMap::new();
    for trial in trials.iter().filter(|trial| {
        trial.has_ignored_flag() && !arguments.is_filtered_out(trial) && !arguments.list
    }) {
        *not_run.entry(trial.kind().to_owned()).or_insert(0) += 1;
    }
    let conclusion = libtest_mimic::run(&arguments, trials);
    stack::stop_shared();
    for (need, count) in not_run {
        println!("NOT RUN: {count} ({need})");
    }
    conclusion.exit_code()
}

pub fn real_auth() -> Option<String> {
    variable(REAL_AUTH)
}

pub fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

pub fn on_path(program: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path)
        .chain(["/usr/sbin".into()])
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
}

pub fn repository(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Lower-case letters and digits that no other test has.
pub fn unique() -> String {
    format!("u{}", &uuid::Uuid::new_v4().simple().to_string()[..11])
}

pub fn new_email() -> String {
    format!("{}@example.com", unique())
}

pub async fn pause(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

/// Waits for something that must happen. The deadline is for failing, and is no claim about speed.
pub async fn eventually(what: &str, mut happened: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !happened().await {
        assert!(Instant::now() < deadline, "never happened: {what}");
        pause(0.05).await;
    }
}
