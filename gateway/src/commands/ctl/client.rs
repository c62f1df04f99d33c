//! As much of an HTTP client as it takes to post one order.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use socket2::Socket;
use tariffgate_trace::plain;

use super::target::Target;
use crate::daemon::admin::{CONTROL_PATH, Order, socket};
use crate::failure::Failure;

const CONNECT_PATIENCE: Duration = Duration::from_secs(5);
const PATIENCE: Duration = Duration::from_secs(60);
const MAX_LINE: u64 = 8192;
const MAX_FIELDS: usize = 64;
const MAX_PIECE: u64 = 64 << 20;
const MAX_ANSWER: usize = 1 << 30;

/// An answer whose body is still to be read.
pub struct Answer {
    reader: BufReader<Socket>,
    /// The header's fields and, at the end, the trailer's.
    fields: Vec<String>,
    is_over: bool,
}

/// Gives an order, and reads all of the answer.
pub fn ask(target: &Target, order: &Order) -> Result<Vec<u8>, Failure> {
    post(target, order, Duration::ZERO)?.body().map_err(broken)
}

/// Gives an order, whose answer may pause for `silence`. A refusal is an error.
pub fn post(target: &Target, order: &Order, silence: Duration) -> Result<Answer, Failure> {
    let socket = connect(target)?;
    let (status, mut answer) = exchange(socket, target, order, silence).map_err(broken)?;
    if status == 200 {
        return Ok(answer);
    }
    let reason = answer.body().map_err(broken)?;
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

/// The failure of a connection that was made.
pub fn broken(error: io::Error) -> Failure {
    Failure::refused(match error.kind() {
        ErrorKind::WouldBlock | ErrorKind::TimedOut => "the gateway does not answer".to_owned(),
        ErrorKind::UnexpectedEof => "the gateway's answer was cut short".to_owned(),
        _ => format!("cannot read the gateway's answer: {error}"),
    })
}

fn connect(target: &Target) -> Result<Socket, Failure> {
    let (place, connected) = match target {
        Target::Socket(path) => (
            path.display().to_string(),
            socket::connect(path).map(Socket::from),
        ),
        Target::Tcp(address, _) => (address.clone(), connect_tcp(address).map(Socket::from)),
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

fn connect_tcp(address: &str) -> io::Result<TcpStream> {
    let mut outcome = Err(ErrorKind::AddrNotAvailable.into());
    for address in address.to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_PATIENCE));
    }
    outcome
}

fn exchange(
    mut socket: Socket,
    target: &Target,
    order: &Order,
    silence: Duration,
) -> io::Result<(u16, Answer)> {
    socket.set_read_timeout(Some(PATIENCE + silence))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    let body = serde_json::to_string(order)?;
    let authorization = match target {
        Target::Tcp(_, Some(token)) => format!("Authorization: {}\r\n", token.credentials()),
        _ => String::new(),
    };
    let request = format!(
        "POST {CONTROL_PATH} HTTP/1.1\r\nHost: tariffgate\r\nTE: trailers\r\n{authorization}\
         Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    // A daemon with too many connections answers and closes without reading.
    let sent = socket.write_all(request.as_bytes());
    let mut answer = Answer {
        reader: BufReader::new(socket),
        fields: Vec::new(),
        is_over: false,
    };
    let line = answer.line().map_err(|error| sent.err().unwrap_or(error))?;
    let status = line.split(' ').nth(1).and_then(|code| code.parse().ok());
    let status = status.ok_or_else(not_http)?;
    answer.read_fields()?;
    Ok((status, answer))
}

fn not_http() -> io::Error {
    io::Error::other("it is not what a tariffgate sends")
}

impl Answer {
    /// The value of a header or trailer field.
    pub fn field(&self, name: &str) -> Option<&str> {
        let mut fields = self.fields.iter().filter_map(|line| line.split_once(':'));
        Some(fields.find(|it| it.0.eq_ignore_ascii_case(name))?.1.trim())
    }

    /// The next piece of the body, whole, or `None` at its end.
    pub fn piece(&mut self) -> io::Result<Option<Vec<u8>>> {
        if self.is_over {
            return Ok(None);
        }
        if let Some(length) = self.field("content-length").map(str::parse) {
            self.is_over = true;
            return self.octets(length.map_err(|_| not_http())?).map(Some);
        }
        let length = u64::from_str_radix(&self.line()?, 16).map_err(|_| not_http())?;
        if length == 0 {
            self.is_over = true;
            return self.read_fields().map(|()| None);
        }
        let piece = self.octets(length)?;
        self.line().map(|_| Some(piece))
    }

    fn body(&mut self) -> io::Result<Vec<u8>> {
        let mut body = Vec::new();
        while let Some(piece) = self.piece()? {
            if body.len() > MAX_ANSWER {
                return Err(not_http());
            }
            body.extend(piece);
        }
        Ok(body)
    }

    fn octets(&mut self, length: u64) -> io::Result<Vec<u8>> {
        let mut octets = match length {
            ..=MAX_PIECE => vec![0; length as usize],
            _ => return Err(not_http()),
        };
        self.reader.read_exact(&mut octets).map(|()| octets)
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        (&mut self.reader).take(MAX_LINE).read_line(&mut line)?;
        match line.ends_with('\n') {
            true => Ok(line.trim_end().to_owned()),
            false => Err(ErrorKind::UnexpectedEof.into()),
        }
    }

    fn read_fields(&mut self) -> io::Result<()> {
        while self.fields.len() < MAX_FIELDS {
            match self.line()? {
                line if line.is_empty() => return Ok(()),
                line => self.fields.push(line),
            }
        }
        Err(not_http())
    }
}
