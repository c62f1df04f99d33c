//! Finding the daemon.

use std::path::{Path, PathBuf};

use tariffgate_engine::records::RecordSettings;
use toml::de::DeTable;

use crate::daemon::admin::{socket, token::Token};
use crate::failure::Failure;
use crate::{daemon, input};

const LOCAL_SETTINGS: &str = "gateway.toml";
const PACKAGED_SETTINGS: &str = "/etc/tariffgate/gateway.toml";
const TOKEN_VARIABLE: &str = "TARIFFGATE_TOKEN";

#[derive(clap::Args)]
#[group(id = "target")]
pub struct Args {
    /// The daemon's settings, to find its control socket [default: gateway.toml, or else
    /// /etc/tariffgate/gateway.toml]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The control socket itself
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// The admin listener, instead of the socket; this needs the token
    #[arg(long, global = true, value_name = "HOST:PORT")]
    connect: Option<String>,
    /// A file that holds the token [default: the token is in $TARIFFGATE_TOKEN]
    #[arg(long, global = true, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

/// Where orders go.
pub enum Target {
    Socket(PathBuf),
    Tcp(String, Option<Token>),
}

impl Target {
    pub fn find(args: &Args) -> Result<Self, Failure> {
        match (&args.config, &args.socket, &args.connect) {
            (None, None, Some(address)) => Ok(Self::Tcp(address.clone(), token(args)?)),
            _ if args.connect.is_none() && args.token_file.is_some() => {
                Err(Failure::usage("--token-file goes with --connect"))
            }
            (None, Some(path), None) => Ok(Self::Socket(path.clone())),
            (Some(file), None, None) => socket_in(file).map(Self::Socket),
            (None, None, None) => {
                let usual = [LOCAL_SETTINGS, PACKAGED_SETTINGS].map(Path::new);
                let file = usual.iter().find(|file| file.exists()).ok_or_else(|| {
                    Failure::usage(format!(
                        "there is no {LOCAL_SETTINGS} here and no {PACKAGED_SETTINGS}; \
                         give --config, --socket or --connect"
                    ))
                })?;
                socket_in(file).map(Self::Socket)
            }
            _ => Err(Failure::usage(
                "give only one of --config, --socket and --connect",
            )),
        }
    }
}

fn token(args: &Args) -> Result<Option<Token>, Failure> {
    let token = match (&args.token_file, std::env::var(TOKEN_VARIABLE)) {
        (Some(file), _) => Token::read(file),
        (None, Ok(text)) => Token::new(&text).map_err(|why| format!("{TOKEN_VARIABLE}: {why}")),
        (None, Err(_)) => return Ok(None),
    };
    token.map(Some).map_err(Failure::Usage)
}

/// The file may be in the middle of an edit, and the daemon must still be reached: whatever else
/// is wrong in it is passed over.
fn socket_in(file: &Path) -> Result<PathBuf, Failure> {
    let octets = input::read(Some(file), daemon::MAX_SETTINGS).map_err(Failure::usage)?;
    let text = input::text(&octets);
    let (settings, mistakes) = DeTable::parse_recoverable(&text);
    let setting = |table: &str, key: &str| {
        let table = settings.get_ref().get(table)?.get_ref();
        table.get(key)?.get_ref().as_str().map(Path::new)
    };
    let usual = RecordSettings::default().directory;
    let records = setting("records", "directory").unwrap_or(&usual);
    let path = socket::path(setting("admin", "socket"), records);
    // A relative path counts from where the daemon was started: most often, beside its settings.
    let beside = file.with_file_name(&path);
    let found = [beside.clone(), path].into_iter().find(|it| it.exists());
    match found {
        Some(found) => Ok(found),
        None if mistakes.is_empty() => Ok(beside),
        None => Err(Failure::usage(format!(
            "{} is not valid TOML, and leads to no control socket; give --socket, or see \
             `tariffgate check`",
            file.display()
        ))),
    }
}
