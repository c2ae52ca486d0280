//! Finds the leading coordinator, and puts its failures in words.

use std::time::Duration;

use anyhow::bail;
use enroute_cluster_file::DEFAULT_COORDINATOR;
use enroute_proto::{
    ClusterStatus, ExplainRequest, Explanation, Miss, PurgeManyRequest, ReplanRequest, Replanned,
    Security, StatusRequest, UpdateOutcome, UpdateRequest, admin_client::AdminClient,
};
use tokio::time::{Instant, sleep, timeout};
use tonic::{
    Request, Response, Status,
    transport::{Channel, Endpoint},
};

use crate::SecurityArgs;

const CALL_TIMEOUT: Duration = Duration::from_secs(180);
/// A coordinator that is busy still answers pings; one that is hung does not.
const PING: Duration = Duration::from_secs(3);
/// How long a standby may take to become the leader.
const ELECTION: Duration = Duration::from_secs(15);
const RETRY_PAUSE: Duration = Duration::from_millis(250);
const LARGEST_ANSWER: usize = 64 << 20;

const START_IT: &str = "start `enroute coordinator`, or give its address with --coordinator";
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

    pub(crate) async fn purge(&self, request: PurgeManyRequest) -> anyhow::Result<UpdateOutcome> {
        self.call(request, async |mut admin, request| admin.purge_many(request).await).await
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
                let endpoint = self.security.endpoint(address)?;
                let request = self.security.request(message.clone());
                let reason = match call_one(endpoint, async |admin| rpc(admin, request).await).await
                {
                    Ok(answer) => return Ok(answer),
                    Err(Miss::Token) => bail!(Miss::WRONG_TOKEN),
                    Err(Miss::Refused(status)) => bail!("{}", status.message()),
                    Err(Miss::Unreachable(reason)) => reason,
                    Err(Miss::Strange(reason)) => {
                        advice = Miss::CHECK_THE_PORT;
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
}

async fn call_one<T>(
    endpoint: Endpoint,
    rpc: impl AsyncFnOnce(AdminClient<Channel>) -> Result<Response<T>, Status>,
) -> Result<T, Miss> {
    let endpoint = endpoint.http2_keep_alive_interval(PING).keep_alive_timeout(PING);
    let call = async {
        let channel = endpoint.connect().await.map_err(|error| Miss::of_link(&error))?;
        let admin = AdminClient::new(channel).max_decoding_message_size(LARGEST_ANSWER);
        Ok(rpc(admin).await?.into_inner())
    };
    timeout(CALL_TIMEOUT, call).await.unwrap_or(Err(Miss::Unreachable("no answer in time".into())))
}
