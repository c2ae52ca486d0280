//! Which certificates an HTTPS origin may show.

use std::sync::{Arc, LazyLock};

use anyhow::{Context, ensure};
use enroute_proto::Origin;
use http::uri::Authority;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_name,
    },
    pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};

use super::connect::server_name;

/// The usual checks, with two additions: a second name may do, and a certificate that is itself in
/// `ca_file` needs no authority.
#[derive(Debug)]
struct Verifier {
    usual: Arc<WebPkiServerVerifier>,
    /// The origin's IP address, where `host_header` is the name that is sent.
    address: Option<ServerName<'static>>,
    listed: Vec<CertificateDer<'static>>,
}

/// Trusts the system's authorities and `ca_file`. Also returns the name to send.
pub(super) fn configure(
    origin: &Origin,
    url: &Authority,
) -> anyhow::Result<(Arc<ClientConfig>, ServerName<'static>)> {
    static SYSTEM: LazyLock<RootCertStore> = LazyLock::new(system_roots);
    let (mut roots, mut listed, ca_file) = (SYSTEM.clone(), Vec::new(), &origin.ca_file);
    if !ca_file.is_empty() {
        listed = CertificateDer::pem_file_iter(ca_file)
            .and_then(Iterator::collect)
            .with_context(|| format!("cannot read the origin's ca_file {ca_file}"))?;
        let (added, _) = roots.add_parsable_certificates(listed.iter().cloned());
        ensure!(added > 0, "the origin's ca_file {ca_file} holds no PEM certificate");
    }
    let (name, address) = names(origin, url)?;
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let usual =
        WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone()).build()?;
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Verifier { usual, address, listed }))
        .with_no_client_auth();
    Ok((Arc::new(config), name))
}

/// The name to send and check, and another that the certificate may have in its place.
fn names(
    origin: &Origin,
    url: &Authority,
) -> anyhow::Result<(ServerName<'static>, Option<ServerName<'static>>)> {
    if !origin.tls_name.is_empty() {
        return Ok((server_name(&origin.tls_name)?, None));
    }
    let header = origin.host_header.parse::<Authority>().ok();
    Ok(match (server_name(url.host())?, header.and_then(|it| server_name(it.host()).ok())) {
        (address @ ServerName::IpAddress(_), Some(name)) => (name, Some(address)),
        (name, _) => (name, None),
    })
}

/// Mozilla's list stands in on a system that has none, such as an empty container.
fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    roots
}

impl Verifier {
    fn verify(
        &self,
        shown: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        now: UnixTime,
    ) -> Result<(), Error> {
        let Err(error) = self.usual.verify_server_cert(shown, chain, name, &[], now) else {
            return Ok(());
        };
        // `openssl req -x509` marks a certificate as an authority's. webpki says so only once it
        // has found the dates in order.
        if !(is_marked_as_authority(&error) && self.listed.contains(shown)) {
            return Err(error);
        }
        match verify_server_name(&ParsedCertificate::try_from(shown)?, name) {
            Err(error) if lists_no_name(&error) && has_common_name(shown, name) => Ok(()),
            verdict => verdict,
        }
    }
}

fn is_marked_as_authority(error: &Error) -> bool {
    matches!(error, Error::InvalidCertificate(CertificateError::Other(other))
        if matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity)))
}

fn lists_no_name(error: &Error) -> bool {
    matches!(error, Error::InvalidCertificate(CertificateError::NotValidForNameContext { presented, .. })
        if presented.is_empty())
}

/// Unless told more, `openssl req` names the server only in the subject's `CN`.
fn has_common_name(shown: &CertificateDer<'_>, name: &ServerName<'_>) -> bool {
    /// The attribute's identifier in DER. A string's tag, its length and its text follow.
    const COMMON_NAME: &[u8] = &[0x06, 0x03, 0x55, 0x04, 0x03];
    let Ok(certificate) = webpki::EndEntityCert::try_from(shown) else { return false };
    let name = name.to_str();
    certificate.subject().windows(COMMON_NAME.len() + 2 + name.len()).any(|attribute| {
        matches!(attribute.strip_prefix(COMMON_NAME), Some([_, length, text @ ..])
            if usize::from(*length) == text.len() && text.eq_ignore_ascii_case(name.as_bytes()))
    })
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let verify = |name| self.verify(shown, chain, name, now);
        match verify(name) {
            Err(error) if self.address.as_ref().is_none_or(|it| verify(it).is_err()) => Err(error),
            _ => Ok(ServerCertVerified::assertion()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
