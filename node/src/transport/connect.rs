//! Opening a connection, with TLS where the address calls for it.

use std::{fmt, io, sync::Arc, time::Duration};

use anyhow::Context;
use http::uri::Authority;
use hyper_util::{client::legacy::connect::HttpConnector, rt::TokioIo};
use rustls::{ClientConfig, pki_types::ServerName};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tower::ServiceExt;

use super::{UpstreamError, lane::Permit, pool::Connection, short_reads::ShortReads};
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
        tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
        patience_ms: u64,
    ) -> anyhow::Result<Self> {
        let host = authority.host();
        let port = authority.port_u16().unwrap_or(if tls.is_some() { 443 } else { 80 });
        Ok(Self {
            url: format!("http://{host}:{port}").parse()?,
            tls: tls.map(|(config, name)| (config.into(), name)),
            patience: Duration::from_millis(patience_ms),
        })
    }

    pub(super) async fn connect(&self, permit: Permit) -> Result<Connection, UpstreamError> {
        let socket = timeout(self.patience, self.open()).await;
        let socket = socket.map_err(|_| UpstreamError::ConnectTimeout)?;
        let (sender, driver) = hyper::client::conn::http1::Builder::new()
            .max_headers(MOST_FIELDS)
            .max_buf_size(BUFFER_BYTES)
            .allow_obsolete_multiline_headers_in_responses(true)
            .allow_spaces_after_header_name_in_responses(true)
            .handshake(TokioIo::new(ShortReads(socket.map_err(UpstreamError::Connect)?)))
            .await?;
        let driver = tokio::spawn(async move {
            let _until_closed = permit;
            driver.await
        });
        Ok(Connection::new(sender, driver.abort_handle()))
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

pub(super) fn server_name(host: &str) -> anyhow::Result<ServerName<'static>> {
    ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
        .with_context(|| format!("no certificate can name `{host}`"))
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.url.authority().map_or("", Authority::as_str))
    }
}
