//! Child processes, with their output kept for assertions.

use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use super::pause;

/// The binary under test, with none of the developer's own settings.
pub fn postern(folder: &Path, arguments: &[&str]) -> Command {
    postern_at(env!("CARGO_BIN_EXE_postern"), folder, arguments)
}

pub fn postern_at(binary: &str, folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(binary);
    for (name, _) in std::env::vars_os() {
        let name = name.to_string_lossy();
        if name.contains("__")
            || name.starts_with("SUPABASE_")
            || name.starts_with("DATABASE_URL")
            || name == "PORT"
        {
            command.env_remove(&*name);
        }
    }
    // Lite hashes passwords in JavaScript, which at its usual cost takes a seventh of the suite's time.
    command.env("LITE_AUTH_BCRYPT_COST", "4");
    command.current_dir(folder).args(arguments);
    command
}

/// For programs that cannot pick a port. It is below the ranges of the kernel, `dev` and `rls audit`.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let start = 5_000 + (std::process::id() % 24) as u16 * 200;
    let mut candidates = std::iter::repeat_with(|| start + TAKEN.fetch_add(1, Ordering::Relaxed));
    candidates
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

/// Stopped when dropped.
pub struct Process {
    child: Mutex<Child>,
    pub id: u32,
    log: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let log = tempfile::Builder::new().append(true).tempfile().unwrap();
        let output = || log.as_file().try_clone().unwrap();
        let child = command
            .stdin(Stdio::null())
            .stdout(output())
            .stderr(output())
            .spawn()
            .unwrap();
        Self {
            id: child.id(),
            child: Mutex::new(child),
            log,
        }
    }

    /// Runs a command to its end, and returns its exit code and all that it printed.
    pub async fn run(command: &mut Command) -> (i32, String) {
        let process = Self::spawn(command);
        (process.exit().await.code().unwrap_or(-1), process.output())
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into_owned()
    }

    /// Waits for `marker` to be printed, and returns the rest of its line.
    pub async fn printed(&self, marker: &str) -> String {
        loop {
            let exited = self.status().is_some();
            let output = self.output();
            if let Some((rest, _)) = output
                .split_once(marker)
                .and_then(|(_, rest)| rest.split_once('\n'))
            {
                return rest.to_owned();
            }
            assert!(!exited, "exited before printing {marker:?}:\n{output}");
            pause(0.02).await;
        }
    }

    pub async fn listening_on(&self, port: u16) {
        while tokio::net::TcpStream::connect(("127.0.0.1", port))
            .await
            .is_err()
        {
            assert!(
                self.status().is_none(),
                "exited before listening:\n{}",
                self.output()
            );
            pause(0.02).await;
        }
    }

    pub fn signal(&self, name: &str) {
        if self.status().is_none() {
            Command::new("sh")
                .args(["-c", "kill -s $0 $1", name, &self.id.to_string()])
                .status()
                .unwrap();
        }
    }

    pub fn status(&self) -> Option<ExitStatus> {
        self.child.lock().unwrap().try_wait().unwrap()
    }

    pub async fn exit(&self) -> ExitStatus {
        loop {
            match self.status() {
                Some(status) => return status,
                None => pause(0.02).await,
            }
        }
    }

    pub fn stop(&self) {
        self.signal("TERM");
        let deadline = Instant::now() + Duration::from_secs(5);
        while self.status().is_none() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
        let mut child = self.child.lock().unwrap();
        let _ = (child.kill(), child.wait());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.stop();
        if std::thread::panicking() {
            let output = self.output();
            let last_lines: Vec<_> = output.lines().rev().take(8).collect();
            eprintln!(
                "--- process {} printed, last first:\n{}",
                self.id,
                last_lines.join("\n")
            );
        }
    }
}

/// Starts `upstream.js`.
pub async fn upstream() -> super::Server {
    let process = Process::spawn(
        Command::new("node").arg(super::repository("tests/api/support/upstream.js")),
    );
    super::Server {
        url: process.printed("listening at ").await,
        process,
    }
}
