//! Calls to the coordinator that leads, over the connection of the control stream.

use std::time::Duration;

use enroute_proto::admin_client::AdminClient;
use parking_lot::Mutex;
use tokio::time::timeout;
use tonic::{Status, transport::Channel};

const CALL_TIMEOUT: Duration = Duration::from_secs(30);

/// The connection to the leader, while there is one.
#[derive(Default)]
pub(super) struct Leader(Mutex<Option<Channel>>);

impl Leader {
    pub(super) fn set(&self, channel: Option<Channel>) {
        *self.0.lock() = channel;
    }

    /// Makes one call to the leader.
    pub(super) async fn call<T, F>(
        &self,
        rpc: impl FnOnce(AdminClient<Channel>) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<tonic::Response<T>, Status>>,
    {
        let lost = || Status::unavailable("this node cannot reach the coordinator");
        let admin = AdminClient::new(self.0.lock().clone().ok_or_else(lost)?);
        let answer = timeout(CALL_TIMEOUT, rpc(admin)).await;
        answer.map_err(|_| lost())?.map(tonic::Response::into_inner)
    }
}
