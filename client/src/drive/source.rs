//! Works out from the flags, and from the coordinator, what to ask for and where.

use std::collections::HashSet;

use anyhow::{Context, bail, ensure};
use enroute_proto::{ClusterStatus, NodeStatus, ORIGINAL};

use super::{
    Args, list, replay,
    runner::{Entry, Shots, Traffic},
    workload::{Objects, Share, Target, Workload},
};
use crate::{http::plain_url, input::read_text};

const DEFAULT_REQUESTS: u64 = 1000;
const DEFAULT_ZIPF: f64 = 0.8;

pub(super) async fn traffic(args: &Args) -> anyhow::Result<Traffic> {
    let listed = listed(args)?;
    let named = named_nodes(args, listed.as_deref());
    let by_address = !named.is_empty() && named.iter().all(|node| is_address(&node.name));
    let status =
        if by_address { ClusterStatus::default() } else { args.cluster.load()?.status().await? };
    check_versions(&args.versions, &status)?;

    let (entries, shots) = if let Some(log) = &args.log {
        replay::shots(log, args, &named, &status)?
    } else {
        let nodes = if named.is_empty() { leaves(&status) } else { named };
        let shots = workload(args, listed, &nodes, &status)?.shots()?;
        (entries(&nodes, &status)?, Box::new(shots.map(Ok)) as Shots)
    };
    let open_ended = args.log.is_some() || args.duration.is_some();
    let mut traffic = Traffic::new(entries, shots);
    if let Some(count) = args.requests.or((!open_ended).then_some(DEFAULT_REQUESTS)) {
        traffic = traffic.first(count);
    }
    Ok(match args.rate {
        Some(rate) => traffic.at_rate(rate),
        None => traffic,
    })
}

/// The paths on the command line and in `--urls`.
fn listed(args: &Args) -> anyhow::Result<Option<Vec<Target>>> {
    let mut targets =
        args.paths.iter().map(|path| path.parse()).collect::<anyhow::Result<Vec<_>>>()?;
    if let Some(file) = &args.urls {
        let name = file.display();
        let listed = list::parse(&read_text(file)?).with_context(|| name.to_string())?;
        if list::looks_like_a_table(&listed) {
            eprintln!(
                "warning: {name} looks like a table, but each whole line is taken as a URL; \
                 keep only that column, or give it a header and use --log"
            );
        }
        targets.extend(listed);
    }
    Ok(Some(targets).filter(|targets| !targets.is_empty()))
}

/// `--nodes`; or, where no cluster is named at all, the one server that every listed URL is on.
fn named_nodes(args: &Args, listed: Option<&[Target]>) -> Vec<Share> {
    let unplaced = args.nodes.is_empty() && args.cluster.coordinator.is_empty();
    let shared_host = listed.filter(|_| unplaced).and_then(|targets| {
        let host = targets[0].host.as_ref()?.to_str().ok().filter(|host| is_address(host))?;
        let scheme = if targets[0].https { "https://" } else { "" };
        targets.iter().all(|it| it.host == targets[0].host).then(|| format!("{scheme}{host}"))
    });
    shared_host.map_or_else(|| args.nodes.clone(), |host| vec![Share::new(&host, 1.0)])
}

/// No node's name holds a colon.
fn is_address(node: &str) -> bool {
    node.contains(':')
}

pub(crate) fn leaves(status: &ClusterStatus) -> Vec<Share> {
    let is_parent =
        |node: &NodeStatus| status.nodes.iter().any(|n| n.parent.as_ref() == Some(&node.name));
    let leaves = status.nodes.iter().filter(|node| node.connected && !is_parent(node));
    leaves.map(|node| Share::new(&node.name, 1.0)).collect()
}

pub(crate) fn entries(nodes: &[Share], status: &ClusterStatus) -> anyhow::Result<Vec<Entry>> {
    ensure!(!nodes.is_empty(), "no edge node is connected; see `enroute status`, or give --nodes");
    let entry = |Share { name, .. }: &Share| {
        let address = match status.nodes.iter().find(|node| node.name == *name) {
            Some(node) => &node.listen,
            None if is_address(name) => name,
            None => {
                let known: Vec<_> = status.nodes.iter().map(|node| node.name.as_str()).collect();
                bail!("unknown node `{name}`; the cluster has {}", known.join(", "))
            }
        };
        Ok(Entry { name: name.clone(), url: plain_url(address)? })
    };
    nodes.iter().map(entry).collect()
}

/// The cluster's versions as clients name them. `status` has a scoped one's scope after an `@`.
pub(super) fn version_names(status: &ClusterStatus) -> Vec<String> {
    let mut seen = HashSet::new();
    let names = status.versions.iter().filter_map(|name| name.split('@').next());
    names.filter(|&name| seen.insert(name)).map(String::from).collect()
}

fn check_versions(asked: &[Share], status: &ClusterStatus) -> anyhow::Result<()> {
    let known = version_names(status);
    match asked.iter().find(|share| !known.is_empty() && !known.contains(&share.name)) {
        Some(share) => {
            bail!("unknown version `{}`; the cluster has {}", share.name, known.join(", "))
        }
        None => Ok(()),
    }
}

fn workload(
    args: &Args,
    listed: Option<Vec<Target>>,
    nodes: &[Share],
    status: &ClusterStatus,
) -> anyhow::Result<Workload> {
    let versions = match &args.versions[..] {
        [] if listed.is_some() || status.versions.is_empty() => vec![Share::new(ORIGINAL, 1.0)],
        // Only some objects have a scoped version.
        [] => {
            let unscoped = status.versions.iter().filter(|name| !name.contains('@'));
            unscoped.map(|name| Share::new(name, 1.0)).collect()
        }
        given => given.to_vec(),
    };
    let zipf = args.zipf.or(listed.is_none().then_some(DEFAULT_ZIPF));
    let objects = match (listed, &args.pattern) {
        (Some(targets), _) => Objects::Listed(targets),
        (None, Some(pattern)) => {
            ensure!(pattern.contains("{i}"), "--pattern needs {{i}} in it, like /photos/{{i}}.jpg");
            Objects::Numbered(pattern.parse()?, args.objects as usize)
        }
        (None, None) => Objects::Listed(hottest(status)?),
    };
    let node_weights = nodes.iter().map(|node| node.weight).collect();
    Ok(Workload { objects, zipf, versions, node_weights, seed: args.seed })
}

fn hottest(status: &ClusterStatus) -> anyhow::Result<Vec<Target>> {
    ensure!(
        !status.hottest.is_empty(),
        "there is nothing to ask for yet; give paths, --urls, --pattern or --log"
    );
    // An object of an origin with a host has that host in front of its path.
    let target = |name: &str| {
        if name.starts_with('/') { name.parse() } else { format!("http://{name}").parse() }
    };
    status.hottest.iter().map(|hot| target(&hot.object)).collect()
}
