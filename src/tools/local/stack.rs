//! The Node process that runs Postgres, Auth, PostgREST, the inbox and the GitHub stand-in.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, anyhow};
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

/// Node stops every service when its standard input closes, so none outlives this process.
pub struct Stack {
    node: Child,
    input: ChildStdin,
    replies: Lines<BufReader<ChildStdout>>,
    log: PathBuf,
}

/// A line of JSON on Node's standard output.
#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum NodeReply {
    Url(String),
    Error(String),
}

impl Stack {
    pub fn spawn(script: &Path, data_dir: &Path) -> Result<Self> {
        let log = data_dir.join("stack.log");
        let mut command = Command::new("node");
        command
            .arg(script)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(std::fs::File::create(&log)?);
        // In its own process group, Node does not get the terminal's Ctrl-C. Requests can then
        // finish before Postgres stops.
        #[cfg(unix)]
        command.process_group(0);
        let mut node = command.spawn().context("cannot start Node.js")?;
        let (input, output) = node
            .stdin
            .take()
            .zip(node.stdout.take())
            .context("Node.js has no pipes")?;
        Ok(Self {
            node,
            input,
            replies: BufReader::new(output).lines(),
            log,
        })
    }

    /// Starts Postgres and Auth, and returns Auth's URL.
    pub async fn start_auth(&mut self, config: &serde_json::Value) -> Result<String> {
        self.ask(&config.to_string()).await
    }

    /// Starts PostgREST, and returns its URL.
    pub async fn start_rest(&mut self) -> Result<String> {
        self.ask("").await
    }

    /// Waits until a service stops unexpectedly, and returns why.
    pub async fn failure(&mut self) -> anyhow::Error {
        loop {
            if let Err(error) = self.next_reply().await {
                return error;
            }
        }
    }

    pub async fn stop(mut self) {
        drop(self.input);
        crate::shared::error::best_effort(
            "wait for the local stack to stop",
            self.node.wait().await,
        );
    }

    async fn ask(&mut self, line: &str) -> Result<String> {
        // If Node is gone the write fails, and its last reply says why.
        let _ = self.input.write_all(format!("{line}\n").as_bytes()).await;
        self.next_reply().await
    }

    async fn next_reply(&mut self) -> Result<String> {
        let line = self.replies.next_line().await?;
        match line.and_then(|line| serde_json::from_str(&line).ok()) {
            Some(NodeReply::Url(url)) => Ok(url),
            Some(NodeReply::Error(message)) => Err(anyhow!(message)),
            None => Err(anyhow!(
                "the local stack stopped; see {}",
                self.log.display()
            )),
        }
    }
}
