//! Nodes that find a memory limit. It is shown to them in a mount namespace of their own.

use std::process::Command;

use enroute_test_support::{Cluster, Enroute, NodeSpec, Origin, enroute};

use crate::{Home, after};

const LIMIT: u64 = 256 << 20;

/// `None` where users may make no namespace.
fn limited(home: &Home) -> Option<Enroute> {
    let mount = "mount -t tmpfs none /sys/fs/cgroup";
    let trial = Command::new("unshare").arg("-rm").args(mount.split(' ')).output();
    if !trial.is_ok_and(|it| it.status.success()) {
        eprintln!("skipped: `unshare -rm` does not work here");
        return None;
    }
    let files = "/sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes";
    let script = format!("{mount}\nmkdir /sys/fs/cgroup/memory\necho {LIMIT} | tee {files} >&2");
    Some(after(home, "unshare -rm", &script))
}

#[tokio::test]
async fn a_default_capacity_shrinks_and_the_planner_knows_but_a_given_one_stays() {
    let origin = Origin::start().await;
    let home = Home::new(&origin, "");
    let Some(limited) = limited(&home) else { return };
    let builder =
        Cluster::builder(enroute!(), &origin).node(NodeSpec::new("default").without("capacity"));
    let mut cluster =
        builder.node(NodeSpec::new("given").capacity("256MiB")).start_coordinator().await;
    cluster.switch_to(limited.clone());
    for node in ["default", "given"] {
        cluster.start_node(node).await;
    }
    cluster.connected().await;
    for (node, sizes) in [("default", 1..LIMIT / 2), ("given", LIMIT..LIMIT + 1)] {
        let own = cluster.metric(node, "enroute_store_capacity_bytes").await as u64;
        assert!(sizes.contains(&own), "{node}: {own}");
        assert_eq!(cluster.node_status(node).await["capacity_bytes"], own);
    }
    cluster.node("given").process.logged("lower `capacity`").await;

    let flagged = home.start_with(limited, &["--capacity=256MiB"]).await;
    assert_eq!(flagged.metric("enroute_store_capacity_bytes").await as u64, LIMIT);
}
