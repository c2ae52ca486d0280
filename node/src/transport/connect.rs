//! Opening a connection, with TLS where the address calls for it.

use std::{
    fmt, io,
    sync::{Arc, LazyLock},
    time::Duration,
};

use anyhow::{Context, ensure};
use http::uri::Authority;
use hyper_util::{client::legacy::connect::HttpConnector, rt::TokioIo};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, ServerName, pem::PemObject},
};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tower::ServiceExt;

use super::{UpstreamError, pool::Connection, short_reads::ShortReads};
use crate::server::Socket;

const MOST_FIELDS: usize = 256;
/// Bounds a response's head.
const BUFFER_BYTES: usize = 128 << 10;

pub(super) struct Address {
    /// Looked up anew for each connection.
    url: http::Uri,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    patience: Duration,
}

impl Address {
    pub(super) fn new(
        authority: &Authority,
        tls: Option<Arc<ClientConfig>>,
        patience_ms: u64,
    ) -> anyhow::Result<Self> {
        let host = authority.host();
        let port = authority.port_u16().unwrap_or(if tls.is_some() { 443 } else { 80 });
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
            .with_context(|| format!("no certificate can name `{host}`"));
        Ok(Self {
            url: format!("http://{host}:{port}").parse()?,
            tls: tls.map(|config| name.map(|name| (config.into(), name))).transpose()?,
            patience: Duration::from_millis(patience_ms),
        })
    }

    pub(super) async fn connect(&self) -> Result<Connection, UpstreamError> {
        let socket = timeout(self.patience, self.open()).await;
        let socket = socket.map_err(|_| UpstreamError::ConnectTimeout)?;
        let (sender, driver) = hyper::client::conn::http1::Builder::new()
            .max_headers(MOST_FIELDS)
            .max_buf_size(BUFFER_BYTES)
            .allow_obsolete_multiline_headers_in_responses(true)
            .allow_spaces_after_header_name_in_responses(true)
            .handshake(TokioIo::new(ShortReads(socket.map_err(UpstreamError::Connect)?)))
            .await?;
        Ok(Connection::new(sender, tokio::spawn(driver).abort_handle()))
    }

    async fn open(&self) -> io::Result<Socket> {
        // It tries each of a name's addresses, IPv6 and IPv4 side by side (RFC 8305).
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        let stream = connector.oneshot(self.url.clone()).await.map_err(|error| {
            let cause = std::error::Error::source(&error).unwrap_or(&error);
            io::Error::other(cause.to_string())
        })?;
        let stream = stream.into_inner();
        let Some((tls, name)) = &self.tls else { return Ok(Socket::Left(stream)) };
        Ok(Socket::Right(Box::new(tls.connect(name.clone(), stream).await?.into())))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.url.authority().map_or("", Authority::as_str))
    }
}

/// Trusts the system's authorities, and those in `ca_file` unless that is empty.
pub(super) fn origin_tls(ca_file: &str) -> anyhow::Result<Arc<ClientConfig>> {
    static SYSTEM: LazyLock<RootCertStore> = LazyLock::new(system_roots);
    let mut roots = SYSTEM.clone();
    if !ca_file.is_empty() {
        let own: Vec<_> = CertificateDer::pem_file_iter(ca_file)
            .and_then(Iterator::collect)
            .with_context(|| format!("cannot read the origin's ca_file {ca_file}"))?;
        let (added, _) = roots.add_parsable_certificates(own);
        ensure!(added > 0, "the origin's ca_file {ca_file} holds no PEM certificate");
    }
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(Arc::new(config))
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
