//! Plans that do not flap.

use enroute_test_support::{Cluster, NodeSpec, Origin, Reply, enroute};
use rand::{Rng, SeedableRng, distr::weighted::WeightedIndex, rngs::StdRng};

use crate::replan;

/// Each round draws new requests from one distribution, so the counts differ as they do in service.
#[tokio::test]
async fn steady_demand_moves_under_two_percent_of_the_assigned_bytes() {
    let origin = Origin::start().await;
    origin.set("*", Reply::cacheable(vec![7; 10 << 10]));
    let node = |name| NodeSpec::new(name).capacity("256KiB");
    let builder = Cluster::builder(enroute!(), &origin).node(node("top"));
    let builder = builder.node(node("left").under("top")).node(node("right").under("top"));
    let cluster = builder.start().await;
    let mut random = StdRng::seed_from_u64(1);
    let zipf = WeightedIndex::new((1..=120).map(|rank| 1.0 / f64::from(rank))).unwrap();
    let mut moved = Vec::new();
    for requests in [1500, 300, 300, 300, 300] {
        for node in ["left", "right"].into_iter().cycle().take(requests) {
            cluster.get(node, &format!("/{}", random.sample(&zipf))).await.ok();
        }
        let plan = &replan(&cluster).await["plan"];
        let bytes = |name: &str| plan[name].as_f64().unwrap();
        moved.push(bytes("moved_bytes") / bytes("assigned_bytes"));
    }
    assert_eq!(moved[0], 1.0);
    assert!(moved[1..].iter().all(|&share| share < 0.02), "{moved:?}");
}
