//! The Node process that runs Postgres, Auth, the data API, Storage, the inbox and the stand-ins.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use crate::shared::terminal::{self, remark};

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
    Warning(String),
    Mail(SentMail),
}

#[derive(Deserialize)]
struct SentMail {
    to: String,
    subject: String,
    link: Option<String>,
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

    /// Tells the script what to start, and returns its address: Auth's URL, under `dev`.
    pub async fn start(&mut self, config: &serde_json::Value) -> Result<String> {
        self.ask(&config.to_string()).await
    }

    /// Starts the data API and Storage, and returns the data API's URL.
    pub async fn start_rest(&mut self) -> Result<String> {
        self.ask("").await
    }

    /// Waits until a service stops unexpectedly, and returns why. Meanwhile, announces mail.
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

    /// Waits for the end of a step, and prints the warnings and mail that come before it.
    async fn next_reply(&mut self) -> Result<String> {
        loop {
            let line = self.replies.next_line().await?;
            match line.and_then(|line| serde_json::from_str(&line).ok()) {
                Some(NodeReply::Url(url)) => return Ok(url),
                Some(NodeReply::Error(message)) => bail!(message),
                Some(NodeReply::Warning(text)) => announce(&[format!("warning: {text}")]),
                Some(NodeReply::Mail(SentMail { to, subject, link })) => {
                    let mut lines = vec![format!("Mail to {to}: {subject}")];
                    lines.extend(link.map(|link| format!("  {link}")));
                    announce(&lines);
                }
                None => bail!("the local stack stopped; see {}", self.log.display()),
            }
        }
    }
}

/// The lines may hold what a user typed, which must not steer the terminal.
fn announce(lines: &[String]) {
    for line in lines {
        remark!("{}", terminal::inert_line(line));
    }
}
