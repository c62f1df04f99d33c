//! Accepting and opening TCP and TLS connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use socket2::Type;
use tariffgate_engine::settings::{Host, TlsSettings, millis};
use tariffgate_sip::{Flow, Transport};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};

use super::connection::{fail_unsent, serve};
use super::pool::Queue;
use super::{Event, Shared, identity, open};
use crate::net::{BACKLOG, ERROR_PAUSE, Inbox};

type Stream = tokio_util::either::Either<TcpStream, Box<tokio_rustls::TlsStream<TcpStream>>>;

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = open(address, Type::STREAM)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    TcpListener::from_std(socket.into())
}

/// Serves the connections that come to one listener.
pub async fn accept(
    listener: TcpListener,
    (transport, local): (Transport, SocketAddr),
    shared: Arc<Shared>,
    inbox: Arc<impl Inbox<Event>>,
) {
    let mut connections = JoinSet::new();
    while let Some(accepted) = shared.stopping.run_until_cancelled(listener.accept()).await {
        while connections.try_join_next().is_some() {}
        let (stream, remote) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                shared.note_fault(format_args!("cannot accept on {local}: {error}"));
                sleep(ERROR_PAUSE).await;
                continue;
            }
        };
        let admitted = if shared.peers.admits(remote.ip()) {
            shared.pool.lock().add_inbound(remote.ip(), &shared.limits)
        } else {
            Err("it is no listed peer")
        };
        if let Err(reason) = admitted {
            shared.note_fault(format_args!("connection from {remote} refused: {reason}"));
            continue;
        }
        let flow = Flow {
            transport,
            local,
            remote,
        };
        let (shared, inbox) = (shared.clone(), inbox.clone());
        connections.spawn(async move {
            match in_time(&shared, answer(&shared, stream, flow)).await {
                Ok(stream) => {
                    let queue = shared.pool.lock().register(flow, &shared.limits);
                    note_certificate(&stream, &queue);
                    serve(stream, queue, &shared, &*inbox).await;
                }
                Err(error) => {
                    shared.note_fault(format_args!("connection from {remote} failed: {error}"));
                }
            }
            shared.pool.lock().remove_inbound(remote.ip());
        });
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

/// Opens and serves a connection for each queue that `send` makes. The limit on connections bounds
/// the channel.
pub async fn dial(
    mut wanted: mpsc::UnboundedReceiver<Queue>,
    shared: Arc<Shared>,
    inbox: Arc<impl Inbox<Event>>,
) {
    let mut connections = JoinSet::new();
    loop {
        let queue = tokio::select! {
            biased;
            Some(queue) = wanted.recv() => queue,
            () = shared.stopping.cancelled() => break,
        };
        while connections.try_join_next().is_some() {}
        let (shared, inbox) = (shared.clone(), inbox.clone());
        connections.spawn(async move {
            match in_time(&shared, call(&shared, queue.flow)).await {
                Ok(stream) => {
                    note_certificate(&stream, &queue);
                    serve(stream, queue, &shared, &*inbox).await;
                }
                Err(error) => {
                    let reason = format!("cannot connect to {}: {error}", queue.flow.remote);
                    shared.note_fault(format_args!("{reason}"));
                    fail_unsent(queue, Vec::new(), &reason, &shared, &*inbox).await;
                }
            }
            shared.pool.lock().outbound -= 1;
        });
    }
    while connections.join_next().await.is_some() {}
}

async fn in_time(
    shared: &Shared,
    handshake: impl Future<Output = io::Result<Stream>>,
) -> io::Result<Stream> {
    let limit = shared.limits.handshake_timeout_ms;
    let late = |_| io::Error::other(format!("the handshake took more than {limit} ms"));
    timeout(millis(limit), handshake).await.map_err(late)?
}

async fn answer(shared: &Shared, stream: TcpStream, flow: Flow) -> io::Result<Stream> {
    stream.set_nodelay(true)?;
    if flow.transport != Transport::Tls {
        return Ok(Stream::Left(stream));
    }
    let acceptor = shared.tls.load().acceptor.clone();
    let acceptor = acceptor.ok_or_else(|| io::Error::other("there is no TLS certificate"))?;
    let stream = Stream::Right(Box::new(acceptor.accept(stream).await?.into()));
    // The handshake has failed already if a certificate is required and there is none.
    if let Some(certificate) = certificate(&stream) {
        identity::check(certificate, &shared.peers.names(flow.remote)).map_err(io::Error::other)?;
    }
    Ok(stream)
}

async fn call(shared: &Shared, flow: Flow) -> io::Result<Stream> {
    let socket = TcpSocket::from_std_stream(open(flow.remote, Type::STREAM)?.into());
    // The peer knows us by the address that we listen on.
    let (local, remote) = (flow.local.ip(), flow.remote.ip());
    if !local.is_unspecified() && local.is_ipv4() == remote.is_ipv4() {
        socket.bind(SocketAddr::new(local, 0))?;
    }
    socket.set_nodelay(true)?;
    if flow.transport != Transport::Tls {
        return Ok(Stream::Left(socket.connect(flow.remote).await?));
    }
    let connector = shared.tls.load().connector.clone();
    let connector = connector.ok_or_else(|| io::Error::other(TlsSettings::NO_AUTHORITY))?;
    let names = shared.peers.names(flow.remote);
    let indicated = match names.first() {
        Some(Host::Name(name)) => ServerName::try_from(name.clone()).map_err(io::Error::other)?,
        _ => remote.into(),
    };
    let stream = socket.connect(flow.remote).await?;
    let stream = Stream::Right(Box::new(connector.connect(indicated, stream).await?.into()));
    let shown = certificate(&stream).ok_or_else(|| io::Error::other("it has no certificate"))?;
    identity::check_server(shown, &names).map_err(io::Error::other)?;
    Ok(stream)
}

fn certificate(stream: &Stream) -> Option<&CertificateDer<'static>> {
    match stream {
        Stream::Left(_) => None,
        Stream::Right(stream) => stream.get_ref().1.peer_certificates()?.first(),
    }
}

fn note_certificate(stream: &Stream, queue: &Queue) {
    if let Some(shown) = certificate(stream) {
        queue.writer.certificate.get_or_init(|| shown.clone());
    }
}
