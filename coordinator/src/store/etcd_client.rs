//! The few calls of etcd's v3 gRPC API that the coordinator makes, with only the fields it uses.

use std::{
    fs,
    path::Path,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use enroute_proto::TlsFiles;
use http::uri::PathAndQuery;
use prost::Message;
use tonic::{
    client::Grpc,
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity},
};
use tonic_prost::ProstCodec;

/// For one member to answer. Well under the lease, so that another can be tried in time.
const CALL_TIMEOUT: Duration = Duration::from_millis(1500);
const MAX_ANSWER_BYTES: usize = 64 << 20;

pub(super) trait Call: Message + Clone + 'static {
    const PATH: &'static str;
    type Answer: Message + Default + 'static;
}

pub(super) struct Client {
    members: Vec<(String, Channel)>,
    /// The member that answered last.
    current: AtomicUsize,
}

impl Client {
    pub(super) fn new(addresses: &[String], tls: Option<&TlsFiles>) -> Result<Self> {
        let member = |address: &String| {
            let endpoint = endpoint(address, tls)
                .with_context(|| format!("cannot use `{address}` as an address of etcd"))?;
            Ok((address.clone(), endpoint.connect_lazy()))
        };
        let members = addresses.iter().map(member).collect::<Result<_>>()?;
        Ok(Self { members, current: AtomicUsize::new(0) })
    }

    /// Tries each member once, so `request` must be safe to repeat.
    pub(super) async fn call<C: Call>(&self, request: C) -> Result<C::Answer> {
        let first = self.current.load(Relaxed);
        let mut failures = Vec::new();
        for at in (first..self.members.len()).chain(0..first) {
            let (address, channel) = &self.members[at];
            let answer = tokio::time::timeout(CALL_TIMEOUT, unary(channel, request.clone())).await;
            match answer.unwrap_or_else(|_| Err(anyhow!("no answer in {CALL_TIMEOUT:?}"))) {
                Ok(answer) => {
                    self.current.store(at, Relaxed);
                    return Ok(answer);
                }
                Err(error) => failures.push(format!("etcd at {address}: {error}")),
            }
        }
        bail!(failures.join("; "))
    }
}

async fn unary<C: Call>(channel: &Channel, request: C) -> Result<C::Answer> {
    let mut grpc = Grpc::new(channel.clone()).max_decoding_message_size(MAX_ANSWER_BYTES);
    grpc.ready().await?;
    let path = PathAndQuery::from_static(C::PATH);
    let answer = grpc.unary(tonic::Request::new(request), path, ProstCodec::default()).await;
    Ok(answer.map_err(|status| anyhow!("{}", status.message()))?.into_inner())
}

fn endpoint(address: &str, tls: Option<&TlsFiles>) -> Result<Endpoint> {
    let url = if address.contains("://") { address.into() } else { format!("http://{address}") };
    let endpoint = Endpoint::from_shared(url)?
        .connect_timeout(CALL_TIMEOUT)
        .http2_keep_alive_interval(Duration::from_secs(10));
    if endpoint.uri().scheme_str() != Some("https") {
        return Ok(endpoint);
    }
    let tls = tls.context("https needs --tls-ca")?;
    let read = |path: &Path| fs::read(path).with_context(|| path.display().to_string());
    let mut config = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(&tls.ca)?));
    if let Some((cert, key)) = &tls.identity {
        config = config.identity(Identity::from_pem(read(cert)?, read(key)?));
    }
    Ok(endpoint.tls_config(config)?)
}

macro_rules! calls {
    ($($request:ty => $answer:ty, $path:literal;)*) => {$(
        impl Call for $request {
            const PATH: &'static str = concat!("/etcdserverpb.", $path);
            type Answer = $answer;
        }
    )*};
}

calls! {
    Range => Found, "KV/Range";
    Transaction => Committed, "KV/Txn";
    Compact => (), "KV/Compact";
    Grant => Granted, "Lease/LeaseGrant";
    // A stream, on which one request gets one answer.
    KeepAlive => Granted, "Lease/LeaseKeepAlive";
    Revoke => (), "Lease/LeaseRevoke";
}

/// One key, or with `end` those from `key` up to it. Also what a transaction deletes.
#[derive(Clone, Message)]
pub(super) struct Range {
    #[prost(string, tag = "1")]
    pub(super) key: String,
    #[prost(string, tag = "2")]
    pub(super) end: String,
    #[prost(int64, tag = "3")]
    pub(super) limit: i64,
    #[prost(bool, tag = "9")]
    pub(super) count_only: bool,
}

#[derive(Message)]
pub(super) struct Found {
    #[prost(message, required, tag = "1")]
    pub(super) header: Header,
    #[prost(message, repeated, tag = "2")]
    pub(super) pairs: Vec<Pair>,
    #[prost(bool, tag = "3")]
    pub(super) more: bool,
    #[prost(int64, tag = "4")]
    pub(super) count: i64,
}

#[derive(Message)]
pub(super) struct Header {
    #[prost(int64, tag = "3")]
    pub(super) revision: i64,
}

#[derive(Message)]
pub(super) struct Pair {
    #[prost(string, tag = "1")]
    pub(super) key: String,
    #[prost(bytes, tag = "5")]
    pub(super) value: Vec<u8>,
}

#[derive(Clone, Message)]
pub(super) struct Transaction {
    #[prost(message, required, tag = "1")]
    pub(super) only_if: CreatedAt,
    #[prost(message, repeated, tag = "2")]
    pub(super) then: Vec<Operation>,
}

/// Holds if `key` was created at `revision`, or is absent and `revision` is 0.
#[derive(Clone, Message)]
pub(super) struct CreatedAt {
    #[prost(int32, tag = "2")]
    target: i32,
    #[prost(string, tag = "3")]
    key: String,
    #[prost(int64, required, tag = "5")]
    revision: i64,
}

impl CreatedAt {
    pub(super) fn new(key: String, revision: i64) -> Self {
        const CREATE_REVISION: i32 = 1;
        Self { target: CREATE_REVISION, key, revision }
    }
}

/// Exactly one of the two.
#[derive(Clone, Message)]
pub(super) struct Operation {
    #[prost(message, optional, tag = "2")]
    pub(super) put: Option<Put>,
    #[prost(message, optional, tag = "3")]
    pub(super) delete: Option<Range>,
}

#[derive(Clone, Message)]
pub(super) struct Put {
    #[prost(string, tag = "1")]
    pub(super) key: String,
    #[prost(bytes, tag = "2")]
    pub(super) value: Vec<u8>,
    #[prost(int64, tag = "3")]
    pub(super) lease: i64,
}

#[derive(Message)]
pub(super) struct Committed {
    #[prost(message, required, tag = "1")]
    pub(super) header: Header,
    #[prost(bool, tag = "2")]
    pub(super) succeeded: bool,
}

#[derive(Clone, Message)]
pub(super) struct Compact {
    #[prost(int64, tag = "1")]
    pub(super) revision: i64,
}

#[derive(Clone, Message)]
pub(super) struct Grant {
    #[prost(int64, tag = "1")]
    pub(super) seconds: i64,
}

#[derive(Message)]
pub(super) struct Granted {
    #[prost(int64, tag = "2")]
    pub(super) lease: i64,
    /// 0 for a lease that has expired.
    #[prost(int64, tag = "3")]
    pub(super) seconds: i64,
}

#[derive(Clone, Message)]
pub(super) struct KeepAlive {
    #[prost(int64, tag = "1")]
    pub(super) lease: i64,
}

#[derive(Clone, Message)]
pub(super) struct Revoke {
    #[prost(int64, tag = "1")]
    pub(super) lease: i64,
}
