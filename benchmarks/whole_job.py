"""Enroute against tiers of nginx under a libvips resizer, on the same trace, memory and emulated links."""

import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from statistics import mean

from links import Link
from servers import Server, Servers, free_address
from tiers import EDGES, NODES, Site, arguments, node_tables, start_cluster

# The round trip into each parent from its children; `None` is the origin.
ROUND_TRIPS = {parent: latency for _, parent, latency in NODES}
TICK = 0.25


@dataclass
class System:
    servers: dict[str, Server]
    origin_link: Link
    nginx_caches: list[Path]


@dataclass
class Result:
    mean_ms: float
    p99_ms: float
    origin_bytes: int
    cpu_seconds: float
    nginx_bytes: float


def start_enroute(servers: Servers, site: Site) -> System:
    origin_link = Link(site.origin.address, ROUND_TRIPS[None])
    bound = {name: free_address() for name in ROUND_TRIPS if name}
    peers = {
        name: f'peer = "{Link(address, ROUND_TRIPS[name]).address}"\npeer_listen = "{address}"\n'
        for name, address in bound.items()
    }
    file = servers.scratch / "cluster.toml"
    file.write_text(f'[origin]\nurl = "http://{origin_link.address}"\n' + node_tables(site.capacity, peers))
    return System(start_cluster(servers, file), origin_link, [])


def start_nginx(servers: Servers, site: Site, cache_originals: bool) -> System:
    origin_link = Link(site.origin.address, ROUND_TRIPS[None])
    addresses = {name: free_address() for name, _, _ in NODES}
    source = addresses["shield"] if cache_originals else origin_link.address
    started = {"resizer": servers.announcing([sys.executable, Path(__file__).with_name("resizer.py"), source])}
    for name, parent, latency in NODES:
        plain = Link(addresses[parent], latency).address if parent else origin_link.address
        resized = plain if parent else started["resizer"].address
        http = nginx_tier(addresses[name], site.capacity, plain, resized)
        started[name] = servers.nginx(name, addresses[name], http)
    return System(started, origin_link, [servers.scratch / name / "cache" for name in addresses])


def nginx_tier(address: str, capacity: int, plain: str, resized: str) -> str:
    # nginx trims a cache only when its manager wakes, every 10 s, which would lend it several times
    # the memory. An entry about to expire in the `clock` zone wakes it every second.
    # proxy_cache_lock stays off: its waiters poll every 500 ms, which is slower than a second fetch.
    return f"""
        proxy_cache_path cache keys_zone=images:8m max_size={capacity} inactive=1h use_temp_path=off;
        proxy_cache_path clock keys_zone=clock:64k inactive=1s use_temp_path=off;
        upstream plain {{ server {plain}; keepalive 64; }}
        upstream resized {{ server {resized}; keepalive 64; }}
        map $arg_as $upstream {{ "" plain; default resized; }}
        server {{
            listen {address};
            proxy_http_version 1.1; proxy_set_header Connection ""; proxy_cache_key $request_uri;
            proxy_buffers 64 64k;
            location / {{ proxy_cache images; proxy_pass http://$upstream; }}
            location = /clock {{ proxy_cache clock; proxy_cache_valid 1h; proxy_pass http://{address}/tick; }}
            location = /tick {{ return 200; }}
        }}"""


def tend_nginx(system: System) -> float:
    """Winds each cache manager's clock, and returns the mean bytes in a cache."""
    for cache in system.nginx_caches:
        connection = HTTPConnection(system.servers[cache.parent.name].address)
        connection.request("GET", "/clock")
        connection.getresponse().read()
        connection.close()
    return sum(size_of(file) for cache in system.nginx_caches for file in cache.iterdir()) / len(NODES)


def size_of(file: Path) -> int:
    try:
        return file.stat().st_size
    except FileNotFoundError:
        return 0


def measure(site: Site, system: System) -> Result:
    """Every figure is of the trace's second half."""

    def counters() -> tuple[int, float]:
        return system.origin_link.bytes_carried, sum(server.cpu_seconds() for server in system.servers.values())

    half_time = time.monotonic() + site.args.requests / site.args.rate / 2
    at_half_time, held = counters(), []
    with ThreadPoolExecutor() as pool:
        replay = pool.submit(site.replay, [system.servers[edge].address for edge in EDGES])
        while not replay.done():
            time.sleep(TICK)
            nginx_bytes = tend_nginx(system)
            if time.monotonic() < half_time:
                at_half_time = counters()
            else:
                held.append(nginx_bytes)
    report, at_end = replay.result(), counters()
    origin_bytes, cpu_seconds = at_end[0] - at_half_time[0], at_end[1] - at_half_time[1]
    return Result(report["mean_ms"], report["p99_ms"], origin_bytes, cpu_seconds, mean(held))


def show(name: str, result: Result, capacity: int) -> None:
    held = f"  holding {result.nginx_bytes / capacity:.0%} of its capacity" if result.nginx_bytes else ""
    print(
        f"{name:<28} mean {result.mean_ms:6.1f} ms  p99 {result.p99_ms:5.0f} ms  "
        f"origin {result.origin_bytes / 1e6:5.0f} MB  CPU {result.cpu_seconds:5.1f} s{held}",
        flush=True,
    )


def main() -> None:
    with Servers() as shared:
        site = Site(shared, arguments(__doc__))
        print(f"{len(NODES)} nodes of {site.capacity / 1e6:.1f} MB each")
        starts: dict[str, Callable[[Servers], System]] = {
            "nginx": lambda servers: start_nginx(servers, site, cache_originals=False),
            "Enroute": lambda servers: start_enroute(servers, site),
            "nginx, caching originals too": lambda servers: start_nginx(servers, site, cache_originals=True),
        }
        results = {}
        for name, start in starts.items():
            with Servers() as servers:
                results[name] = measure(site, start(servers))
            show(name, results[name], site.capacity)
    ours = results.pop("Enroute")
    theirs = min(results.values(), key=lambda result: result.mean_ms)
    print(
        f"Enroute over the faster nginx: mean latency {ours.mean_ms / theirs.mean_ms:.2f}, "
        f"origin bytes {ours.origin_bytes / theirs.origin_bytes:.2f}, CPU {ours.cpu_seconds / theirs.cpu_seconds:.2f}"
    )


if __name__ == "__main__":
    main()
