//! The open connections, and what waits to be written to each.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use tariffgate_sip::{Flow, Transport};
use tokio::sync::mpsc;
use tokio_rustls::rustls::pki_types::CertificateDer;

use super::{Limits, SendError};

/// The sending end of a connection's write queue, which is bounded in octets.
#[derive(Clone)]
pub struct Writer {
    messages: mpsc::UnboundedSender<Bytes>,
    octets: Arc<AtomicUsize>,
    limit: usize,
    /// The certificate that the far end has shown.
    pub certificate: Arc<OnceLock<CertificateDer<'static>>>,
}

impl Writer {
    pub fn is_empty(&self) -> bool {
        self.octets.load(Relaxed) == 0
    }

    pub fn push(&self, message: Bytes) -> Result<(), SendError> {
        let grown = |octets: usize| Some(octets + message.len()).filter(|&it| it <= self.limit);
        let reserved = self.octets.try_update(Relaxed, Relaxed, grown);
        reserved.map_err(|_| SendError::QueueFull)?;
        self.messages.send(message).map_err(|_| SendError::Stopped)
    }
}

/// A connection's write queue, as its task has it.
pub struct Queue {
    pub flow: Flow,
    pub writer: Writer,
    pub messages: mpsc::UnboundedReceiver<Bytes>,
}

impl Queue {
    /// Makes room for as many octets as have been written.
    pub fn written(&self, octets: usize) {
        self.writer.octets.fetch_sub(octets, Relaxed);
    }
}

/// The connections, by transport and remote address.
#[derive(Default)]
pub struct Pool {
    writers: HashMap<(Transport, SocketAddr), Writer>,
    by_address: HashMap<IpAddr, usize>,
    /// How many connections peers have opened, and how many we have.
    pub inbound: usize,
    pub outbound: usize,
}

impl Pool {
    pub fn writer(&self, flow: Flow) -> Option<&Writer> {
        self.writers.get(&(flow.transport, flow.remote))
    }

    /// Makes a new queue the one that messages for this flow go to.
    pub fn register(&mut self, flow: Flow, limits: &Limits) -> Queue {
        let (sender, messages) = mpsc::unbounded_channel();
        let writer = Writer {
            messages: sender,
            octets: Arc::default(),
            limit: limits.write_queue_size,
            certificate: Arc::default(),
        };
        let key = (flow.transport, flow.remote);
        self.writers.insert(key, writer.clone());
        Queue {
            flow,
            writer,
            messages,
        }
    }

    /// Has later messages for the flow open a new connection.
    pub fn unregister(&mut self, flow: Flow, writer: &Writer) {
        if let Entry::Occupied(entry) = self.writers.entry((flow.transport, flow.remote))
            && entry.get().messages.same_channel(&writer.messages)
        {
            entry.remove();
        }
    }

    /// Forgets all connections, once their tasks have ended.
    pub fn clear(&mut self) {
        *self = Self::default();
    }

    /// Counts a connection from a peer, or names the limit that it would pass.
    pub fn add_inbound(&mut self, address: IpAddr, limits: &Limits) -> Result<(), &'static str> {
        if self.inbound >= limits.connections {
            return Err("the limit `connections` is reached");
        }
        let from_address = self.by_address.entry(address).or_default();
        if *from_address >= limits.connections_per_address {
            return Err("the limit `connections_per_address` is reached");
        }
        *from_address += 1;
        self.inbound += 1;
        Ok(())
    }

    pub fn remove_inbound(&mut self, address: IpAddr) {
        if let Entry::Occupied(mut entry) = self.by_address.entry(address) {
            self.inbound -= 1;
            *entry.get_mut() -= 1;
            if *entry.get() == 0 {
                entry.remove();
            }
        }
    }
}
