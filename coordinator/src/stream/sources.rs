//! What the streams of one term read and change.

use std::sync::Arc;

use enroute_proto::NodeConfig;
use enroute_protocol::coordinator::TermState;

use crate::{
    config::Config, log::UpdateLog, members::Members, planning::Planning, refusal::Refusal,
    removals::Removals, tenure::Tenure,
};

pub(crate) struct Sources {
    pub(crate) tenure: Arc<Tenure>,
    pub(crate) config: Arc<Config>,
    pub(crate) members: Arc<Members>,
    pub(crate) log: Arc<UpdateLog>,
    pub(crate) planning: Arc<Planning>,
    pub(crate) removals: Arc<Removals>,
}

impl Sources {
    pub(super) fn term_state(&self) -> TermState<'_> {
        let Tenure { term, log_id, .. } = &*self.tenure;
        TermState { log_id, term: *term, epoch: self.planning.epoch(), head: self.log.head() }
    }

    /// A node's part of the cluster file, with the ports that the system has picked for the others.
    pub(super) fn node_config(&self, name: &str) -> Result<NodeConfig, Refusal> {
        let file = self.config.current();
        let at = file.node_index(name).ok_or_else(|| {
            Refusal::NotFound(format!("the cluster file no longer has a node `{name}`"))
        })?;
        let mut config = file.node_config(at);
        let peers = config.ancestors.iter_mut().chain(&mut config.neighbours);
        for peer in peers.filter(|peer| peer.address.is_empty()) {
            let node = file.node_index(&peer.name).map(|at| &file.nodes[at]);
            let address = node.and_then(|node| self.members.named(&peer.name).peer_address(node));
            peer.address = address.unwrap_or_default();
        }
        Ok(config)
    }
}
