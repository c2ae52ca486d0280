//! Finds the leading coordinator, and puts its failures in words.

use std::{error::Error, io, iter, time::Duration};

use anyhow::{anyhow, bail};
use enroute_cluster_file::DEFAULT_COORDINATOR;
use enroute_proto::{
    ClusterStatus, ExplainRequest, Explanation, PurgeRequest, ReplanRequest, Replanned, Security,
    StatusRequest, UpdateOutcome, UpdateRequest, admin_client::AdminClient,
};
use tokio::time::{Instant, sleep, timeout};
use tonic::{Code, Request, Response, Status, transport::Channel};

use crate::SecurityArgs;

const CALL_TIMEOUT: Duration = Duration::from_secs(180);
/// A coordinator that is busy still answers pings; one that is hung does not.
const PING: Duration = Duration::from_secs(3);
/// How long a standby may take to become the leader.
const ELECTION: Duration = Duration::from_secs(15);
const RETRY_PAUSE: Duration = Duration::from_millis(250);
const LARGEST_ANSWER: usize = 64 << 20;

const START_IT: &str = "start `enroute coordinator`, or give its address with --coordinator";
const CHECK_THE_PORT: &str = "check that --coordinator names its port and not a node's, and that \
                              --tls-ca is given only if it uses TLS, and then with its authority";
const NO_LEADER: &str =
    "none of these leads, so give every coordinator's address, or see their logs";

#[derive(Debug, clap::Args)]
pub(crate) struct CoordinatorArgs {
    /// host:port or a URL; several, with commas, for high availability [default: 127.0.0.1:7420]
    #[arg(long, env = "ENROUTE_COORDINATOR", value_name = "ADDR", value_delimiter = ',')]
    pub(crate) coordinator: Vec<String>,
    #[command(flatten)]
    security: SecurityArgs,
}

impl CoordinatorArgs {
    pub(crate) fn load(&self) -> anyhow::Result<Coordinator> {
        let mut addresses: Vec<String> = self.coordinator.iter().map(|a| a.trim().into()).collect();
        if addresses.is_empty() {
            addresses.push(DEFAULT_COORDINATOR.into());
        }
        Ok(Coordinator { addresses, security: self.security.load()? })
    }
}

pub(crate) struct Coordinator {
    pub(crate) addresses: Vec<String>,
    pub(crate) security: Security,
}

/// Why one address gave no answer.
enum Miss {
    Unreachable(String),
    /// Something listens there, but did not answer as a coordinator.
    Strange(String),
    NotLeading(String),
    /// Another address would say the same.
    Refused(anyhow::Error),
}

impl Coordinator {
    pub(crate) async fn status(&self) -> anyhow::Result<ClusterStatus> {
        self.call(StatusRequest {}, async |mut admin, request| admin.status(request).await).await
    }

    pub(crate) async fn replan(&self) -> anyhow::Result<Replanned> {
        self.call(ReplanRequest::default(), async |mut admin, request| admin.replan(request).await)
            .await
    }

    pub(crate) async fn explain(&self, path: &str) -> anyhow::Result<Explanation> {
        let request = ExplainRequest { path: path.into() };
        self.call(request, async |mut admin, request| admin.explain(request).await).await
    }

    pub(crate) async fn update(&self, path: &str) -> anyhow::Result<UpdateOutcome> {
        let request = UpdateRequest { path: path.into() };
        self.call(request, async |mut admin, request| admin.update(request).await).await
    }

    pub(crate) async fn purge(&self, request: PurgeRequest) -> anyhow::Result<UpdateOutcome> {
        self.call(request, async |mut admin, request| admin.purge(request).await).await
    }

    /// Tries each address, and again while an election may be under way. Every call is safe to repeat.
    async fn call<M: Clone, T>(
        &self,
        message: M,
        rpc: impl AsyncFn(AdminClient<Channel>, Request<M>) -> Result<Response<T>, Status>,
    ) -> anyhow::Result<T> {
        let give_up = Instant::now() + ELECTION;
        loop {
            let (mut reasons, mut standby, mut advice) = (Vec::new(), false, START_IT);
            for address in &self.addresses {
                let request = self.security.request(message.clone());
                let reason =
                    match self.call_one(address, async |admin| rpc(admin, request).await).await {
                        Ok(answer) => return Ok(answer),
                        Err(Miss::Refused(error)) => return Err(error),
                        Err(Miss::Unreachable(reason)) => reason,
                        Err(Miss::Strange(reason)) => {
                            advice = CHECK_THE_PORT;
                            reason
                        }
                        Err(Miss::NotLeading(reason)) => {
                            (standby, advice) = (true, NO_LEADER);
                            reason
                        }
                    };
                reasons.push(format!("{address} ({reason})"));
            }
            if !standby || Instant::now() > give_up {
                bail!("cannot reach the coordinator at {}; {advice}", reasons.join(" or "));
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    async fn call_one<T>(
        &self,
        address: &str,
        rpc: impl AsyncFnOnce(AdminClient<Channel>) -> Result<Response<T>, Status>,
    ) -> Result<T, Miss> {
        let endpoint = self.security.endpoint(address).map_err(|e| Miss::Refused(e.into()))?;
        let endpoint = endpoint.http2_keep_alive_interval(PING).keep_alive_timeout(PING);
        let call = async {
            let channel = endpoint.connect().await.map_err(|error| broken(&error))?;
            let admin = AdminClient::new(channel).max_decoding_message_size(LARGEST_ANSWER);
            rpc(admin).await.map(Response::into_inner).map_err(miss)
        };
        timeout(CALL_TIMEOUT, call)
            .await
            .unwrap_or(Err(Miss::Unreachable("no answer in time".into())))
    }
}

/// A link that broke in TLS or HTTP had reached something, and one that broke before had not.
fn broken(error: &(dyn Error + 'static)) -> Miss {
    let was_answered = iter::successors(Some(error), |&error| error.source()).any(|cause| {
        cause.downcast_ref::<hyper::Error>().is_some_and(|http| !http.is_timeout())
            || cause
                .downcast_ref::<io::Error>()
                .is_some_and(|tls| tls.kind() == io::ErrorKind::InvalidData)
    });
    if was_answered {
        Miss::Strange(root_cause(error))
    } else {
        Miss::Unreachable(root_cause(error))
    }
}

fn miss(status: Status) -> Miss {
    let kind = status.metadata().get("content-type");
    let is_grpc = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
    match (status.code(), status.source()) {
        (_, Some(link)) => broken(link),
        (Code::Unavailable, _) => Miss::NotLeading(status.message().into()),
        (Code::Unauthenticated | Code::PermissionDenied, _) => Miss::Refused(anyhow!(
            "the coordinator refused the token; set ENROUTE_TOKEN to the cluster's"
        )),
        (code, _) if is_grpc && code != Code::Unimplemented => {
            Miss::Refused(anyhow!("{}", status.message()))
        }
        _ => Miss::Strange("what answers there is no coordinator".into()),
    }
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
