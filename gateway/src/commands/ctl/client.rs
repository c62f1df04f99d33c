//! Posting one order over HTTP.

use std::error::Error;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use hyper::body::{Body, Incoming};
use hyper::{HeaderMap, Request, Response, header};
use hyper_util::rt::TokioIo;
use tariffgate_trace::plain;
use tokio::net::{TcpStream, UnixStream};
use tokio::runtime::Runtime;
use tokio::time::timeout;
use tokio_util::either::Either;

use super::target::Target;
use crate::daemon::admin::{CONTROL_PATH, Order, socket};
use crate::failure::Failure;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_ANSWER: usize = 1 << 30;

type Stream = Either<UnixStream, TcpStream>;

/// An answer whose body is still to be read.
pub struct Answer {
    body: Incoming,
    /// Empty until the body has ended.
    pub trailers: HeaderMap,
    timeout: Duration,
    runtime: Runtime,
}

/// Gives an order, and reads all of the answer.
pub fn ask(target: &Target, order: &Order) -> Result<Vec<u8>, Failure> {
    post(target, order, Duration::ZERO)?.rest()
}

/// Gives an order, whose answer may pause for `silence`. A refusal is an error.
pub fn post(target: &Target, order: &Order, silence: Duration) -> Result<Answer, Failure> {
    let request = request(target, order).map_err(Failure::usage)?;
    let runtime = crate::commands::runtime()?;
    let stream = runtime.block_on(connect(target))?;
    let response = runtime.block_on(within(TIMEOUT, send(stream, request)))?;
    let status = response.status().as_u16();
    let mut answer = Answer {
        body: response.into_body(),
        trailers: HeaderMap::new(),
        timeout: TIMEOUT + silence,
        runtime,
    };
    if status == 200 {
        return Ok(answer);
    }
    let reason = answer.rest()?;
    let reason = String::from_utf8_lossy(&reason);
    let reason = match Vec::from_iter(reason.trim_end().lines().map(plain)).join("\n") {
        reason if reason.is_empty() => format!("the answer has HTTP status {status}"),
        reason => reason,
    };
    Err(match status {
        400 | 422 => Failure::Usage(reason),
        _ => Failure::Refused(reason),
    })
}

fn request(target: &Target, order: &Order) -> Result<Request<String>, Box<dyn Error>> {
    let mut request = Request::post(CONTROL_PATH)
        .header(header::HOST, "tariffgate")
        .header(header::TE, "trailers")
        .header(header::CONTENT_TYPE, "application/json");
    if let Target::Tcp(_, Some(token)) = target {
        request = request.header(header::AUTHORIZATION, token.credentials());
    }
    Ok(request.body(serde_json::to_string(order)?)?)
}

async fn connect(target: &Target) -> Result<Stream, Failure> {
    let (place, connected) = match target {
        Target::Socket(path) => {
            let stream = socket::connect(path).and_then(|stream| {
                stream.set_nonblocking(true)?;
                UnixStream::from_std(stream)
            });
            (path.display().to_string(), stream.map(Either::Left))
        }
        Target::Tcp(address, _) => {
            let stream = connect_tcp(address).await;
            (address.clone(), stream.map(Either::Right))
        }
    };
    connected.map_err(|error| {
        let hint = match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => "; is it running?",
            ErrorKind::PermissionDenied => {
                "; be its user or root, or in its group if that is let in"
            }
            _ => "",
        };
        Failure::refused(format!(
            "cannot reach the gateway at {place}: {error}{hint}"
        ))
    })
}

async fn connect_tcp(address: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(ErrorKind::AddrNotAvailable.into());
    for address in tokio::net::lookup_host(address).await? {
        if outcome.is_err() {
            let connected = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await;
            outcome = connected.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()));
        }
    }
    outcome
}

async fn send(stream: Stream, request: Request<String>) -> hyper::Result<Response<Incoming>> {
    // A daemon with too many connections answers and closes without reading. hyper would lose that
    // answer if its write failed, so it writes to a buffer that a task sends on.
    let (reader, mut writer) = tokio::io::split(stream);
    let (mut unsent, buffer) = tokio::io::simplex(usize::MAX);
    tokio::spawn(async move { tokio::io::copy(&mut unsent, &mut writer).await });
    let stream = TokioIo::new(tokio::io::join(reader, buffer));
    let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
    tokio::spawn(connection);
    sender.send_request(request).await
}

/// Waits for one step of the answer, and puts its failure into words.
async fn within<T>(
    limit: Duration,
    step: impl Future<Output = hyper::Result<T>>,
) -> Result<T, Failure> {
    let outcome = timeout(limit, step).await;
    let outcome = outcome.map_err(|_| Failure::refused("the gateway does not answer"))?;
    outcome.map_err(|error| {
        let cause = error.source().and_then(|it| it.downcast_ref::<io::Error>());
        if error.is_incomplete_message()
            || cause.is_some_and(|it| it.kind() == ErrorKind::UnexpectedEof)
        {
            return Failure::refused("the gateway's answer was cut short");
        }
        let cause = error.source().unwrap_or(&error);
        Failure::refused(format!("cannot read the gateway's answer: {cause}"))
    })
}

impl Answer {
    /// The octets of the body that have come next, or `None` at its end.
    pub fn piece(&mut self) -> Result<Option<Bytes>, Failure> {
        let mut body = Pin::new(&mut self.body);
        let frame = poll_fn(|cx| body.as_mut().poll_frame(cx).map(Option::transpose));
        let frame = self.runtime.block_on(within(self.timeout, frame))?;
        Ok(match frame.map(|frame| frame.into_data()) {
            Some(Ok(piece)) => Some(piece),
            Some(Err(last)) => {
                self.trailers = last.into_trailers().unwrap_or_default();
                None
            }
            None => None,
        })
    }

    fn rest(&mut self) -> Result<Vec<u8>, Failure> {
        let mut body = Vec::new();
        while let Some(piece) = self.piece()? {
            if body.len() > MAX_ANSWER {
                return Err(Failure::refused("the gateway's answer is too long"));
            }
            body.extend_from_slice(&piece);
        }
        Ok(body)
    }
}
