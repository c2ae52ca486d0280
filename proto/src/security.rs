//! The token and the TLS settings that guard every link inside a cluster.

use std::{
    fmt, fs,
    net::SocketAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use http::{HeaderMap, HeaderValue, header::AUTHORIZATION};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use subtle::ConstantTimeEq;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// Why a cluster link cannot be set up.
#[derive(Debug, thiserror::Error)]
pub enum SecurityError {
    #[error("the token may hold only visible ASCII characters, with no spaces")]
    Token,
    #[error(
        "{0} is not a loopback address, so it needs a token: set ENROUTE_TOKEN to the same secret \
         for every process of the cluster"
    )]
    Unguarded(SocketAddr),
    #[error("cannot use {} for TLS: {reason}", path.display())]
    TlsFile { path: PathBuf, reason: String },
    #[error("TLS on a cluster address needs --tls-cert and --tls-key")]
    NoIdentity,
    #[error("`{address}` is not a coordinator's address ({reason}); give host:port or a URL")]
    Address { address: String, reason: String },
}

/// The cluster's shared secret. It never shows in a log.
#[derive(Clone)]
pub struct Token {
    bearer: HeaderValue,
    /// A second secret, whose holder may purge and do nothing else.
    for_purges: Option<Box<Token>>,
}

impl Token {
    pub fn new(secret: &str) -> Result<Self, SecurityError> {
        if secret.is_empty() || !secret.bytes().all(|b| b.is_ascii_graphic()) {
            return Err(SecurityError::Token);
        }
        let mut bearer =
            HeaderValue::try_from(format!("Bearer {secret}")).map_err(|_| SecurityError::Token)?;
        bearer.set_sensitive(true);
        Ok(Self { bearer, for_purges: None })
    }

    /// The same, with a second token that [`Security::admits_purge`] takes too.
    pub fn with_purge_token(self, token: Self) -> Self {
        Self { for_purges: Some(Box::new(token)), ..self }
    }

    /// `Bearer` and the secret, as a header's value.
    pub fn bearer(&self) -> &HeaderValue {
        &self.bearer
    }

    /// Whether `offered` is [`Self::bearer`], in time that does not depend on where they differ.
    pub fn matches(&self, offered: &[u8]) -> bool {
        const SCHEME: usize = "Bearer ".len();
        let (scheme, secret) = self.bearer.as_bytes().split_at(SCHEME);
        offered.split_at_checked(SCHEME).is_some_and(|(their_scheme, theirs)| {
            their_scheme.eq_ignore_ascii_case(scheme) && theirs.ct_eq(secret).into()
        })
    }

    fn is_in(&self, headers: &HeaderMap) -> bool {
        headers.get(AUTHORIZATION).is_some_and(|offered| self.matches(offered.as_bytes()))
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// PEM files for TLS on cluster links.
#[derive(Clone, Debug)]
pub struct TlsFiles {
    /// The authority that signed the other processes' certificates.
    pub ca: PathBuf,
    /// This process's certificate chain and key. A client needs none.
    pub identity: Option<(PathBuf, PathBuf)>,
}

/// How this process proves itself to the cluster and checks the others.
#[derive(Clone, Debug, Default)]
pub struct Security {
    pub token: Option<Token>,
    pub tls: Option<TlsFiles>,
}

impl Security {
    /// Whether a request with these headers may make a cluster call.
    pub fn admits(&self, headers: &HeaderMap) -> bool {
        self.token.as_ref().is_none_or(|token| token.is_in(headers))
    }

    /// Whether a request with these headers may purge.
    pub fn admits_purge(&self, headers: &HeaderMap) -> bool {
        let second = self.token.as_ref().and_then(|token| token.for_purges.as_ref());
        self.admits(headers) || second.is_some_and(|token| token.is_in(headers))
    }

    /// Refuses a cluster address that other machines can reach, unless a token guards it.
    pub fn check_bind(&self, address: SocketAddr) -> Result<(), SecurityError> {
        if self.token.is_some() || address.ip().to_canonical().is_loopback() {
            Ok(())
        } else {
            Err(SecurityError::Unguarded(address))
        }
    }

    /// A gRPC request that carries the token.
    pub fn request<T>(&self, message: T) -> tonic::Request<T> {
        let mut request = tonic::Request::new(message);
        if let Some(token) = &self.token {
            request.metadata_mut().as_mut().insert(AUTHORIZATION, token.bearer().clone());
        }
        request
    }

    /// The coordinator at `address`, which is `host:port` or a URL.
    pub fn endpoint(&self, address: &str) -> Result<Endpoint, SecurityError> {
        let bad = |reason: String| SecurityError::Address { address: address.into(), reason };
        let (scheme, authority) = address.split_once("://").unwrap_or(("", address));
        // The resolver would take a bare port for an IP address.
        if scheme.is_empty() && authority.rfind(':').is_none_or(|colon| colon == 0) {
            return Err(bad("it lacks a host or a port".into()));
        }
        let scheme = match (scheme, &self.tls) {
            ("" | "http" | "https", Some(_)) => "https",
            ("" | "http", None) => "http",
            ("https", None) => return Err(bad("https needs --tls-ca".into())),
            _ => return Err(bad(format!("unknown scheme `{scheme}`"))),
        };
        let endpoint = Endpoint::from_shared(format!("{scheme}://{authority}"))
            .map_err(|_| bad("it does not parse".into()))?
            .connect_timeout(CONNECT_TIMEOUT);
        let Some(tls) = &self.tls else { return Ok(endpoint) };
        let ca = fs::read(&tls.ca).map_err(|e| tls_file(&tls.ca, e))?;
        endpoint
            .tls_config(ClientTlsConfig::new().ca_certificate(Certificate::from_pem(ca)))
            .map_err(|e| tls_file(&tls.ca, e))
    }

    /// For a cluster listener, offering HTTP/2 and HTTP/1.1. `None` without TLS.
    pub fn server_tls(&self) -> Result<Option<Arc<rustls::ServerConfig>>, SecurityError> {
        let Some(tls) = &self.tls else { return Ok(None) };
        let (cert, key) = tls.identity.as_ref().ok_or(SecurityError::NoIdentity)?;
        Self::listener_tls(cert, key).map(Some)
    }

    /// For any listener with this certificate chain and key, offering HTTP/2 and HTTP/1.1.
    pub fn listener_tls(
        cert: &Path,
        key: &Path,
    ) -> Result<Arc<rustls::ServerConfig>, SecurityError> {
        let secret = PrivateKeyDer::from_pem_file(key).map_err(|e| tls_file(key, e))?;
        let mut config = rustls::ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|e| tls_file(cert, e))?
            .with_no_client_auth()
            .with_single_cert(certificates(cert)?, secret)
            .map_err(|e| tls_file(key, e))?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }

    /// For connections to other nodes. `None` without TLS.
    pub fn client_tls(&self) -> Result<Option<Arc<rustls::ClientConfig>>, SecurityError> {
        let Some(tls) = &self.tls else { return Ok(None) };
        let mut roots = rustls::RootCertStore::empty();
        for certificate in certificates(&tls.ca)? {
            roots.add(certificate).map_err(|e| tls_file(&tls.ca, e))?;
        }
        let config = rustls::ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|e| tls_file(&tls.ca, e))?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Some(Arc::new(config)))
    }
}

fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, SecurityError> {
    let chain: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|e| tls_file(path, e))?;
    if chain.is_empty() { Err(tls_file(path, "it holds no PEM certificate")) } else { Ok(chain) }
}

fn tls_file(path: &Path, reason: impl fmt::Display) -> SecurityError {
    SecurityError::TlsFile { path: path.into(), reason: reason.to_string() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guarded() -> Security {
        Security { token: Some(Token::new("s3cret").unwrap()), tls: None }
    }

    #[test]
    fn only_the_whole_token_is_admitted() {
        let offer = |value: &str| HeaderMap::from_iter([(AUTHORIZATION, value.parse().unwrap())]);
        assert!(guarded().admits(&offer("Bearer s3cret")));
        assert!(guarded().admits(&offer("bearer s3cret")));
        for wrong in ["", "Bearer ", "Bearer s3cre", "Bearer s3crets", "Bearer S3CRET", "s3cret"] {
            assert!(!guarded().admits(&offer(wrong)), "{wrong}");
        }
        assert!(!guarded().admits(&HeaderMap::new()));
    }

    #[test]
    fn the_token_stays_out_of_debug_output() {
        assert!(!format!("{:?}", guarded()).contains("s3cret"));
    }

    #[test]
    fn a_coordinator_has_a_host_and_a_port() {
        for address in ["7420", ":7420", "coordinator", ""] {
            assert!(guarded().endpoint(address).is_err(), "{address}");
        }
        for address in ["coordinator:7420", "[::1]:7420", "http://coordinator/"] {
            assert!(guarded().endpoint(address).is_ok(), "{address}");
        }
    }

    #[test]
    fn only_loopback_goes_without_a_token() {
        let open = Security::default();
        assert!(open.check_bind("127.0.0.2:1".parse().unwrap()).is_ok());
        assert!(open.check_bind("[::1]:1".parse().unwrap()).is_ok());
        assert!(open.check_bind("0.0.0.0:1".parse().unwrap()).is_err());
        assert!(guarded().check_bind("0.0.0.0:1".parse().unwrap()).is_ok());
    }
}
