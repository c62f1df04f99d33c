//! What one peer, or all of them, may take of the SIP transports.

use serde::Deserialize;

use super::check_range;

/// The limits of the SIP transports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// The most octets in a received message. A longer request gets 513.
    pub message_size: usize,
    /// The most connections that peers have opened, and again the most that we have.
    pub connections: usize,
    /// The most connections that one IP address has opened.
    pub connections_per_address: usize,
    /// How long a connection stays open with nothing on it in either direction.
    pub idle_timeout_ms: u32,
    /// How long one message may take to arrive, or one write to be taken.
    pub message_timeout_ms: u32,
    /// How long it may take to open a connection, the TLS handshake included.
    pub handshake_timeout_ms: u32,
    /// The most octets that wait to be written to one connection.
    pub write_queue_size: usize,
    /// The octets asked of the kernel for each buffer of a UDP socket.
    pub udp_buffer_size: usize,
    /// The pause between readings of a busy UDP socket; 0 reads each datagram as it comes.
    pub udp_batch_ms: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            message_size: 64 * 1024,
            connections: 512,
            connections_per_address: 128,
            idle_timeout_ms: 1_800_000,
            message_timeout_ms: 10_000,
            handshake_timeout_ms: 4000,
            write_queue_size: 4 << 20,
            udp_buffer_size: 8 << 20,
            udp_batch_ms: 4,
        }
    }
}

impl Limits {
    /// Checks each value's range. The error names the setting.
    pub fn validate(&self) -> Result<(), String> {
        let per_address = self.connections_per_address;
        check_range("message_size", self.message_size, 1300, 64 * 1024)?;
        check_range("connections", self.connections, 1, 1_000_000)?;
        check_range("connections_per_address", per_address, 1, 1_000_000)?;
        check_range("idle_timeout_ms", self.idle_timeout_ms, 50, 86_400_000)?;
        check_range("message_timeout_ms", self.message_timeout_ms, 50, 600_000)?;
        check_range(
            "handshake_timeout_ms",
            self.handshake_timeout_ms,
            50,
            600_000,
        )?;
        check_range(
            "write_queue_size",
            self.write_queue_size,
            64 * 1024,
            1 << 30,
        )?;
        check_range("udp_batch_ms", self.udp_batch_ms, 0, 20)?;
        check_range("udp_buffer_size", self.udp_buffer_size, 64 * 1024, 1 << 30)
    }
}
