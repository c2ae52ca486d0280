//! Which term this is, and whether it still lasts.

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::refusal::Refusal;

pub(crate) struct Tenure {
    pub(crate) term: u64,
    pub(crate) log_id: String,
    pub(crate) ended: CancellationToken,
    /// A node has seen more of this log than the store holds.
    pub(crate) outrun: Notify,
}

impl Tenure {
    pub(crate) fn new(term: u64, log_id: String) -> Self {
        Self { term, log_id, ended: CancellationToken::new(), outrun: Notify::new() }
    }

    /// The result of `work`, unless the term ends first.
    pub(crate) async fn during<T>(
        &self,
        work: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        self.ended.run_until_cancelled(work).await.unwrap_or(Err(Refusal::NotLeading))
    }
}
