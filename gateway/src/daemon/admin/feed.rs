//! An answer that is sent as it is made.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use hyper::body::Frame;
use tokio::sync::mpsc;

/// The writing end. If it is dropped without being ended, the client sees a truncated answer.
pub(super) struct Feed(mpsc::Sender<Option<Frame<Bytes>>>);

struct Frames(mpsc::Receiver<Option<Frame<Bytes>>>);

impl Feed {
    pub fn open(content_type: &'static str) -> (Self, Response) {
        let (sender, receiver) = mpsc::channel(1);
        let body = Body::new(Frames(receiver));
        let response = ([(header::CONTENT_TYPE, content_type)], body).into_response();
        (Self(sender), response)
    }

    /// Waits until the client has read the previous piece. `None` if it has gone.
    pub async fn send(&self, piece: Vec<u8>) -> Option<()> {
        match piece.is_empty() {
            true => (!self.0.is_closed()).then_some(()),
            false => self.0.send(Some(Frame::data(piece.into()))).await.ok(),
        }
    }

    pub async fn end(self, trailers: Option<HeaderMap>) -> Option<()> {
        self.0.send(trailers.map(Frame::trailers)).await.ok()
    }
}

impl hyper::body::Body for Frames {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        Poll::Ready(match ready!(self.0.poll_recv(cx)) {
            Some(frame) => frame.map(Ok),
            None => Some(Err(io::ErrorKind::UnexpectedEof.into())),
        })
    }
}
