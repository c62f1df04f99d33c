//! Certificates and keys, and the TLS configurations made from them.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use tariffgate_engine::settings::TlsSettings;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore, ServerConfig, crypto};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::identity::ChainVerifier;

/// The two ends of TLS, as far as the settings allow them.
pub struct Tls {
    pub acceptor: Option<TlsAcceptor>,
    /// It leaves the check of the server's name to its user.
    pub connector: Option<TlsConnector>,
    pub requires_client_certificate: bool,
}

type Identity = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

impl Tls {
    pub fn load(settings: &TlsSettings, listens: bool) -> Result<Self, String> {
        let identity = match (&settings.certificate, &settings.key) {
            (Some(certificate), Some(key)) => Some((
                certificates("certificate", certificate)?,
                read("key", key, "private key without a passphrase", |octets| {
                    PrivateKeyDer::from_pem_slice(octets)
                })?,
            )),
            (None, None) if listens => {
                return Err("a TLS listener needs `certificate` and `key`".to_owned());
            }
            (None, None) => None,
            _ => return Err("TLS `certificate` and `key` go together".to_owned()),
        };
        let roots = settings.ca.as_deref().map(authorities).transpose()?;
        let client_roots = match settings.require_client_certificate {
            true => Some((roots.clone()).ok_or("`require_client_certificate` needs `ca`")?),
            false => None,
        };

        let unusable = |error| match error {
            rustls::Error::InconsistentKeys(_) => {
                "the TLS `key` does not belong to the first certificate in `certificate`".to_owned()
            }
            error => format!("the TLS `certificate` and `key` cannot be used: {error}"),
        };
        let connector = roots.map(|roots| connector(roots, identity.as_ref()));
        let acceptor = identity.map(|identity| acceptor(identity, client_roots));
        Ok(Self {
            acceptor: acceptor.transpose().map_err(unusable)?,
            connector: connector.transpose().map_err(unusable)?,
            requires_client_certificate: settings.require_client_certificate,
        })
    }
}

// rustls marks ring as deprecated because it has no post-quantum key exchange.
#[allow(deprecated)]
fn provider() -> Arc<crypto::CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

fn acceptor(
    (chain, key): Identity,
    client_roots: Option<Arc<RootCertStore>>,
) -> Result<TlsAcceptor, rustls::Error> {
    let verifier = match client_roots {
        Some(roots) => WebPkiClientVerifier::builder_with_provider(roots, provider())
            .build()
            .map_err(|error| rustls::Error::General(error.to_string()))?,
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_single_cert(chain, key)?;
    Ok(Arc::new(config).into())
}

fn connector(
    roots: Arc<RootCertStore>,
    identity: Option<&Identity>,
) -> Result<TlsConnector, rustls::Error> {
    let algorithms = provider().signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(ChainVerifier { roots, algorithms }));
    let config = match identity {
        Some((chain, key)) => builder.with_client_auth_cert(chain.clone(), key.clone_key())?,
        None => builder.with_no_client_auth(),
    };
    Ok(Arc::new(config).into())
}

fn authorities(path: &Path) -> Result<Arc<RootCertStore>, String> {
    let mut roots = RootCertStore::empty();
    // A system's bundle may hold a few old certificates that cannot be read.
    roots.add_parsable_certificates(certificates("ca", path)?);
    if roots.is_empty() {
        return Err(fault("ca", path, "none of its certificates can be read"));
    }
    Ok(Arc::new(roots))
}

fn certificates(setting: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    read(setting, path, "certificate", |octets| {
        let found: Vec<_> = CertificateDer::pem_slice_iter(octets).collect::<Result<_, _>>()?;
        if found.is_empty() {
            return Err(pem::Error::NoItemsFound);
        }
        Ok(found)
    })
}

fn read<T>(
    setting: &str,
    path: &Path,
    wanted: &str,
    parse: impl Fn(&[u8]) -> Result<T, pem::Error>,
) -> Result<T, String> {
    let octets = std::fs::read(path).map_err(|error| fault(setting, path, error))?;
    // Editors on Windows add a byte-order mark, or save as UTF-16.
    let (text, ..) = encoding_rs::UTF_8.decode(&octets);
    parse(text.as_bytes()).map_err(|error| match error {
        pem::Error::NoItemsFound => {
            fault(setting, path, format!("it holds no {wanted} in PEM form"))
        }
        error => fault(setting, path, format!("its PEM is damaged ({error})")),
    })
}

fn fault(setting: &str, path: &Path, reason: impl Display) -> String {
    format!("TLS `{setting}` {}: {reason}", path.display())
}
