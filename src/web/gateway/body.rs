//! Bodies stream through the gateway a chunk at a time, under limits on size and silence.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use hyper::body::{Body, Bytes, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::time::{Instant, Sleep};

use super::pass::Pass;
use crate::shared::error::{Code, Result};

type NextFrame = Option<io::Result<Frame<Bytes>>>;

/// How an upload is going, for the task that waits on the upstream.
#[derive(Clone, Copy)]
pub struct Progress {
    pub moved_at: Instant,
    /// Set while it is the client that has sent nothing.
    pub awaiting_client: bool,
    pub failure: Option<Code>,
}

/// Fails a body that stays silent for too long, grows too large, or outlasts its sender's permission.
pub struct Limited<B> {
    body: B,
    silence: Duration,
    /// Made only when the body has nothing ready, so a small reply costs no timer.
    deadline: Option<Pin<Box<Sleep>>>,
    upload: Option<Box<Upload>>,
}

struct Upload {
    bytes_left: u64,
    progress: Arc<Mutex<Progress>>,
    pass: Arc<Pass>,
    /// Yields the frame that has arrived, or the body's end, if the pass still holds. In a mutex only
    /// because a body must be `Sync`.
    checking: Option<Mutex<CheckedFrame>>,
}

type CheckedFrame = BoxFuture<'static, Result<Option<Frame<Bytes>>>>;

impl<B> Limited<B> {
    pub fn new(body: B, silence: Duration) -> Self {
        Self {
            body,
            silence,
            deadline: None,
            upload: None,
        }
    }

    /// Makes this an upload, which has a size limit, needs its pass and reports how it is going.
    pub fn watch(&mut self, max_bytes: u64, pass: Pass) -> Arc<Mutex<Progress>> {
        let progress = Arc::new(Mutex::new(Progress {
            moved_at: Instant::now(),
            awaiting_client: false,
            failure: None,
        }));
        let upload = Upload {
            bytes_left: max_bytes,
            progress: progress.clone(),
            pass: Arc::new(pass),
            checking: None,
        };
        self.upload = Some(Box::new(upload));
        progress
    }

    fn note(&self, change: impl FnOnce(&mut Progress)) {
        if let Some(upload) = &self.upload {
            change(&mut upload.progress.lock());
        }
    }

    fn is_holding_a_frame(&self) -> bool {
        self.upload
            .as_ref()
            .is_some_and(|upload| upload.checking.is_some())
    }
}

impl<B: Body<Data = Bytes> + Unpin> Limited<B> {
    fn poll_checked(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame<Bytes>>, Code>> {
        loop {
            if let Some(upload) = &mut self.upload
                && let Some(checking) = &mut upload.checking
            {
                let checked = ready!(checking.get_mut().poll_unpin(context));
                upload.checking = None;
                return Poll::Ready(checked.map_err(|error| error.code));
            }
            let frame = ready!(self.poll_within_silence(context))?;
            let Some(upload) = &mut self.upload else {
                return Poll::Ready(Ok(frame));
            };
            let size = frame
                .as_ref()
                .and_then(Frame::data_ref)
                .map_or(0, Bytes::len);
            upload.bytes_left = upload
                .bytes_left
                .checked_sub(size as u64)
                .ok_or(Code::TooLarge)?;
            let pass = upload.pass.clone();
            upload.checking = Some(Mutex::new(
                async move { pass.check().await.map(|()| frame) }.boxed(),
            ));
        }
    }

    fn poll_within_silence(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame<Bytes>>, Code>> {
        let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) else {
            self.note(|progress| progress.awaiting_client = true);
            let silence = self.silence;
            ready!(
                self.deadline
                    .get_or_insert_with(|| Box::pin(tokio::time::sleep(silence)))
                    .as_mut()
                    .poll(context)
            );
            return Poll::Ready(Err(Code::RequestTimeout));
        };
        self.deadline = None;
        self.note(|progress| {
            (progress.moved_at, progress.awaiting_client) = (Instant::now(), false)
        });
        Poll::Ready(frame.transpose().map_err(|_| Code::InvalidInput))
    }
}

impl<B: Body<Data = Bytes> + Unpin> Body for Limited<B> {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<NextFrame> {
        let frame = ready!(self.poll_checked(context)).map_err(|code| {
            self.note(|progress| progress.failure = Some(code));
            io::Error::other(code.name())
        });
        Poll::Ready(frame.transpose())
    }

    fn is_end_stream(&self) -> bool {
        !self.is_holding_a_frame() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        if self.is_holding_a_frame() {
            SizeHint::default()
        } else {
            self.body.size_hint()
        }
    }
}
