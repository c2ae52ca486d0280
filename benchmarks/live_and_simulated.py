"""A live cluster with emulated links, beside what `enroute simulate` predicts from the same trace."""

import sys
from itertools import pairwise

from servers import Servers, client
from tiers import EDGES, WIDTHS, Site, arguments, ask_a_lone_node, node_tables, start_cluster


def transcode_times(site: Site) -> tuple[dict[str, float], dict[str, float]]:
    """Each version's ms to decode and to encode, which add up to the times that a lone node showed."""
    decode = {"original": min(site.costs[name].ms for name in WIDTHS)}
    encode = {name: site.costs[name].ms - decode["original"] for name in WIDTHS}
    # Largest version first, so that each one is made from the one before.
    wide = [number for number in site.sample if site.width(number) >= max(WIDTHS.values())]
    if not wide:
        sys.exit("no photo is as wide as the widest version")
    stepwise = ask_a_lone_node(site.origin, wide, [*WIDTHS])
    for source, name in pairwise(WIDTHS):
        decode[source] = max(stepwise[name].ms - encode[name], 0)
    return decode, encode


def cluster_file(site: Site) -> str:
    """With the sizes and transcode times that a lone node showed, since the simulator measures none."""
    decode, encode = transcode_times(site)
    text = f'[emulation]\ndelay_links = true\n[origin]\nurl = "http://{site.origin.address}"\n'
    text += f'estimate = {{ decode = "{decode["original"]:.2f}ms" }}\n'
    for name, width in WIDTHS.items():
        size = site.costs[name].bytes / site.costs["original"].bytes
        times = f'decode = "{decode.get(name, 0):.2f}ms", encode = "{encode[name]:.2f}ms"'
        text += f'[[version]]\nname = "{name}"\nwidth = {width}\nestimate = {{ size = {size:.5f}, {times} }}\n'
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
