//! The Node process that runs Postgres, Auth, PostgREST, the inbox and the GitHub stand-in.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, anyhow};
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

/// It stops everything when its standard input closes, so it cannot outlive this process.
pub struct Stack {
    node: Child,
    input: ChildStdin,
    answers: Lines<BufReader<ChildStdout>>,
    log: PathBuf,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Answer {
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
        // Out of the terminal's group, so that Ctrl-C lets requests drain before Postgres stops.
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
            answers: BufReader::new(output).lines(),
            log,
        })
    }

    /// Starts Postgres and Auth, and returns Auth's URL.
    pub async fn start_auth(&mut self, plan: &serde_json::Value) -> Result<String> {
        self.ask(&plan.to_string()).await
    }

    /// Starts PostgREST, and returns its URL.
    pub async fn start_rest(&mut self) -> Result<String> {
        self.ask("").await
    }

    /// Resolves only if a part stops by itself.
    pub async fn failure(&mut self) -> anyhow::Error {
        loop {
            if let Err(error) = self.answer().await {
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
        // If Node is gone the write fails, and its last answer says why.
        let _ = self.input.write_all(format!("{line}\n").as_bytes()).await;
        self.answer().await
    }

    async fn answer(&mut self) -> Result<String> {
        match self
            .answers
            .next_line()
            .await?
            .and_then(|line| serde_json::from_str(&line).ok())
        {
            Some(Answer::Url(url)) => Ok(url),
            Some(Answer::Error(message)) => Err(anyhow!(message)),
            None => Err(anyhow!(
                "the local stack stopped; see {}",
                self.log.display()
            )),
        }
    }
}
