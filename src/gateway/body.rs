//! Bodies stream through the gateway a chunk at a time, under limits on size and silence.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::body::{Body, Bytes, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::time::{Instant, Sleep};

use crate::error::Code;

/// How an upload is going, for the task that waits on the upstream.
#[derive(Clone, Copy)]
pub struct Progress {
    pub moved_at: Instant,
    /// Set while it is the client that has sent nothing.
    pub awaiting_client: bool,
    pub failure: Option<Code>,
}

/// Fails a body that stays silent for too long, or grows too large.
pub struct Limited<B> {
    body: B,
    silence: Duration,
    /// Made only when the body has nothing ready, so a small reply costs no timer.
    deadline: Option<Pin<Box<Sleep>>>,
    bytes_left: u64,
    progress: Option<Arc<Mutex<Progress>>>,
}

impl<B> Limited<B> {
    pub fn new(body: B, silence: Duration) -> Self {
        Self { body, silence, deadline: None, bytes_left: u64::MAX, progress: None }
    }

    /// Makes this an upload, which has a size limit and reports how it is going.
    pub fn watch(&mut self, max_bytes: u64) -> Arc<Mutex<Progress>> {
        self.bytes_left = max_bytes;
        let progress = Progress { moved_at: Instant::now(), awaiting_client: false, failure: None };
        self.progress.insert(Arc::new(Mutex::new(progress))).clone()
    }

    fn note(&self, change: impl FnOnce(&mut Progress)) {
        if let Some(progress) = &self.progress {
            change(&mut progress.lock());
        }
    }

    fn fail(&self, code: Code) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        self.note(|progress| progress.failure = Some(code));
        Poll::Ready(Some(Err(io::Error::other(code.name()))))
    }
}

impl<B: Body<Data = Bytes> + Unpin> Body for Limited<B> {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) else {
            self.note(|progress| progress.awaiting_client = true);
            let silence = self.silence;
            ready!(self.deadline.get_or_insert_with(|| Box::pin(tokio::time::sleep(silence))).as_mut().poll(context));
            return self.fail(Code::RequestTimeout);
        };
        self.deadline = None;
        self.note(|progress| (progress.moved_at, progress.awaiting_client) = (Instant::now(), false));
        let Ok(frame) = frame.transpose() else { return self.fail(Code::InvalidInput) };
        match self.bytes_left.checked_sub(frame.as_ref().and_then(Frame::data_ref).map_or(0, Bytes::len) as u64) {
            Some(left) => self.bytes_left = left,
            None => return self.fail(Code::TooLarge),
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
