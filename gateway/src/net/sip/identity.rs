//! Whose a certificate is (RFC 5922 section 7).

use std::sync::Arc;

use tariffgate_engine::settings::Host;
use tariffgate_sip::{Scheme, Uri};
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::verify_server_cert_signed_by_trust_anchor;
use tokio_rustls::rustls::crypto::{self, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::{DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use webpki::EndEntityCert;

/// Checks that a certificate names one of these hosts. A domain must match whole, so a wildcard
/// never does (section 7.2).
pub fn check(certificate: &CertificateDer<'_>, hosts: &[Host]) -> Result<(), String> {
    let certificate = EndEntityCert::try_from(certificate)
        .map_err(|error| format!("the certificate cannot be read: {error}"))?;
    let domains = domains(&certificate);
    let is_named = |host: &Host| match host {
        Host::Name(name) => {
            let name = name.trim_end_matches('.');
            domains.iter().any(|it| it.eq_ignore_ascii_case(name))
        }
        Host::Ip(ip) => {
            domains.iter().any(|it| it.parse() == Ok(*ip))
                || (certificate.verify_is_valid_for_subject_name(&(*ip).into())).is_ok()
        }
    };
    if hosts.iter().any(is_named) {
        return Ok(());
    }
    let hosts: Vec<_> = hosts.iter().map(Host::to_string).collect();
    let hosts = hosts.join(" or ");
    Err(format!(
        "the certificate is not valid for name {hosts}: its SIP domains are {domains:?}"
    ))
}

/// As [`check`], for a server that we have connected to. Carriers' servers often have a wildcard
/// for one label, so that is taken too.
pub fn check_server(certificate: &CertificateDer<'_>, hosts: &[Host]) -> Result<(), String> {
    let wildcard = |host: &Host| match host {
        Host::Name(name) => Some(Host::Name(format!("*.{}", name.split_once('.')?.1))),
        Host::Ip(_) => None,
    };
    let wildcards: Vec<_> = hosts.iter().filter_map(wildcard).collect();
    check(certificate, &wildcards).or_else(|_| check(certificate, hosts))
}

/// The hosts of its sip URIs that have no user, or without any, its DNS names (section 7.1).
fn domains<'a>(certificate: &EndEntityCert<'a>) -> Vec<&'a str> {
    let uris = certificate.valid_uri_names().filter(|it| !it.contains('@'));
    let uris = (uris.filter_map(Uri::parse)).filter(|uri| uri.scheme == Scheme::Sip);
    let mut domains: Vec<_> = uris.map(|uri| uri.host).collect();
    if domains.is_empty() {
        domains.extend(certificate.valid_dns_names());
    }
    domains
}

/// Verifies a server's chain, but not its name: the rules of the web do not apply. Whoever
/// connects must [`check`] the name before sending anything.
#[derive(Debug)]
pub struct ChainVerifier {
    pub roots: Arc<RootCertStore>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for ChainVerifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let (certificate, all) = (
            ParsedCertificate::try_from(end_entity)?,
            self.algorithms.all,
        );
        verify_server_cert_signed_by_trust_anchor(
            &certificate,
            &self.roots,
            intermediates,
            now,
            all,
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
