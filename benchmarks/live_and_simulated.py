"""A live cluster with emulated links, beside what `enroute simulate` predicts from the same trace."""

from servers import Servers, client
from tiers import EDGES, WIDTHS, Site, arguments, node_tables, start_cluster


def cluster_file(site: Site) -> str:
    """With the sizes and transcode times that a lone node showed, since the simulator measures none."""
    original = site.costs["original"].bytes
    decode = min(site.costs[name].from_original_ms for name in WIDTHS)
    text = f'[emulation]\ndelay_links = true\n[origin]\nurl = "http://{site.origin.address}"\n'
    text += f'estimate = {{ decode = "{decode:.2f}ms" }}\n'
    for name, width in WIDTHS.items():
        size, encode = site.costs[name].bytes / original, site.costs[name].from_original_ms - decode
        text += f'[[version]]\nname = "{name}"\nwidth = {width}\n'
        text += f'estimate = {{ size = {size:.5f}, decode = "{decode * size:.2f}ms", encode = "{encode:.2f}ms" }}\n'
    return text + node_tables(site.capacity, {})


def main() -> None:
    with Servers() as servers:
        site = Site(servers, arguments(__doc__))
        file = servers.scratch / "cluster.toml"
        file.write_text(cluster_file(site))
        trace = site.write_trace(EDGES)
        simulated = client("simulate", "--config", file, "--log", trace, "--policy=planned", "--warmup=0.5")
        cluster = start_cluster(servers, file)
        live = site.replay([cluster[edge].address for edge in EDGES])
    predicted = simulated["policies"][0]
    for name, figures in [("simulated", predicted), ("live", live)]:
        print(f"{name:<10} mean {figures['mean_ms']:6.1f} ms  hit ratio {figures['hit_ratio']:.1%}")
    points = 100 * (live["hit_ratio"] - predicted["hit_ratio"])
    print(f"live is {live['mean_ms'] / predicted['mean_ms'] - 1:+.1%} in latency and {points:+.1f} points in hit ratio")


if __name__ == "__main__":
    main()
