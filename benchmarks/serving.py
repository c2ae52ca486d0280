"""What a request costs Enroute, nginx and Varnish, in interleaved runs on loopback."""

import argparse
import resource
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import caches
from caches import SIZES, Origin, get, resident_bytes
from load import CORES, Load, interleave, pin, report, run
from servers import Server, Servers, split, wait_for

RATE = "requests per server CPU-second"
IDLE_CONNECTIONS = 10_000

Rivals = dict[str, list[Server]]


@dataclass
class Bench:
    """One row's servers."""

    args: argparse.Namespace
    servers: Servers
    origin: Origin

    def rivals(self, tiers: int = 1, varnish: bool = False, node: str = "", tables: str = "") -> Rivals:
        rivals = {
            "enroute": caches.enroute(self.servers, self.origin, tiers, node, tables),
            "nginx": caches.nginx(self.servers, self.origin, tiers),
        }
        if varnish and not self.args.no_varnish:
            rivals["varnish"] = caches.varnish(self.servers, self.origin)
        for chain in rivals.values():
            for server in chain:
                pin(server)
        return rivals

    def warm(self, chain: list[Server], load: Load) -> None:
        """Asks for every object, and returns once they are all hits."""
        before = self.origin.requests()
        wrk = self.servers.spawn(replace(load, order="each").command(chain[0].address, 3600))
        while self.origin.requests() - before < load.objects and wrk.poll() is None:
            time.sleep(0.2)
        wrk.kill()
        run(load, chain, 1)

    def hit_rate(self, chain: list[Server], load: Load) -> float:
        before = self.origin.requests()
        done = run(load, chain, self.args.seconds)
        if (missed := self.origin.requests() - before) > done.requests / 1000:
            sys.exit(f"{missed} of {done.requests} requests were no hits")
        if done.bytes < done.requests * SIZES[load.pattern.split("/")[1]]:
            sys.exit("the answers were too short")
        return done.per_cpu_second

    def miss_rate(self, chain: list[Server], size: str) -> float:
        before = self.origin.requests()
        done = run(Load(f"/{size}/{time.monotonic_ns()}-%d", "new"), chain, self.args.seconds)
        if self.origin.requests() - before < done.requests:
            sys.exit("some requests were no misses")
        return done.per_cpu_second

    def compare_hits(self, title: str, rivals: Rivals, load: Load) -> None:
        for chain in rivals.values():
            self.warm(chain, load)
        runs = {name: partial(self.hit_rate, chain, load) for name, chain in rivals.items()}
        report(title, RATE, interleave(self.args.rounds, runs), "nginx")


def hits(bench: Bench) -> None:
    rivals = bench.rivals(varnish=True)
    for size, name in [("1k", "1 KiB"), ("32k", "32 KiB"), ("1m", "1 MiB")]:
        bench.compare_hits(f"Hits of {name} from memory", rivals, Load(f"/{size}/%d"))


def disk(bench: Bench) -> None:
    # Memory takes no object of this size, so each hit is the disk tier's.
    rivals = bench.rivals(node='disk = { capacity = "1GiB" }', tables='[limits]\nobject_size = "64KiB"')
    bench.compare_hits("Hits of 1 MiB from disk, over 100 objects", rivals, Load("/1m/%d", objects=100))


def spread(bench: Bench) -> None:
    rivals = bench.rivals(varnish=True, node='capacity = "4GiB"')
    resident = []
    for objects in [bench.args.objects // 10, bench.args.objects]:
        load = Load(f"/1k/{objects}/%d", objects=objects)
        bench.compare_hits(f"Hits of 1 KiB over {objects:,} objects", rivals, load)
        resident.append({name: resident_bytes(chain[0]) for name, chain in rivals.items()})
    # nginx keeps its bodies in the page cache, which no process is charged for.
    for name in sorted(rivals.keys() - {"nginx"}):
        each = (resident[1][name] - resident[0][name]) / bench.args.objects
        print(f"  {name}: each further object adds {each:,.0f} resident bytes")


def misses(bench: Bench, tiers: int) -> None:
    rivals = bench.rivals(tiers)
    for size, name in [("1k", "1 KiB"), ("32k", "32 KiB")]:
        runs = {rival: partial(bench.miss_rate, chain, size) for rival, chain in rivals.items()}
        report(f"Misses of {name} through {tiers} tier(s)", RATE, interleave(bench.args.rounds, runs), "nginx")


@contextmanager
def idle_connections(server: Server) -> Iterator[None]:
    """Each has had one request answered."""
    with ExitStack() as connections:
        for _ in range(IDLE_CONNECTIONS):
            connection = connections.enter_context(socket.create_connection(split(server.address)))
            connection.sendall(b"HEAD /1k/0 HTTP/1.1\r\nHost: benchmark\r\n\r\n")
            if not connection.recv(4096).startswith(b"HTTP/1.1 200"):
                sys.exit("a connection was refused")
        yield


def idle(bench: Bench) -> None:
    def crowded_rate(chain: list[Server]) -> float:
        with idle_connections(chain[0]):
            return bench.hit_rate(chain, load)

    load = Load("/1k/%d")
    for name, chain in bench.rivals().items():
        bench.warm(chain, load)
        before = resident_bytes(chain[0])
        with idle_connections(chain[0]):
            each = (resident_bytes(chain[0]) - before) / IDLE_CONNECTIONS
        runs = {"none": partial(bench.hit_rate, chain, load), f"{IDLE_CONNECTIONS:,}": partial(crowded_rate, chain)}
        report(f"{name}: hits of 1 KiB, by idle connections", RATE, interleave(bench.args.rounds, runs), "none")
        print(f"  each idle connection adds {each:,.0f} resident bytes")


def transcoding(bench: Bench) -> None:
    if not bench.args.photo:
        print("Hits while transcoding: not run without --photo")
        return
    (bench.origin.root / "photo").write_bytes(bench.args.photo.read_bytes())
    chain = caches.enroute(bench.servers, bench.origin)
    peer = chain[0].announced("peer on http://")
    load = Load("/32k/%d", connections=8, pause_ms=1)
    bench.warm(chain, load)

    def waiting() -> bool:
        return b"\nenroute_transcodes_waiting 0\n" not in get(peer, "/metrics")

    def p99() -> float:
        return run(load, chain, bench.args.seconds, pinned=False).p99_ms

    def busy_p99() -> float:
        # Each request is for a new original, so that fills share the serving thread with the hits.
        new = Load(f"/photo/{time.monotonic_ns()}-%d?as=large", "new", connections=4 * len(CORES))
        with subprocess.Popen(new.command(chain[0].address, 3600), stdout=subprocess.DEVNULL) as wrk:
            try:
                wait_for("a queue of transcodes", waiting)
                figure = p99()
                wait_for("the queue to last", waiting)
                return figure
            finally:
                wrk.kill()

    def idle_p99() -> float:
        wait_for("the queue to empty", lambda: not waiting())
        time.sleep(1)
        return p99()

    figures = interleave(bench.args.rounds, {"idle": idle_p99, "every worker busy": busy_p99})
    report("Hits of 32 KiB while transcoding", "p99 in ms", figures, "idle")


ROWS: dict[str, Callable[[Bench], None]] = {
    "hits": hits,
    "disk": disk,
    "spread": spread,
    "misses": partial(misses, tiers=1),
    "tiers": partial(misses, tiers=3),
    "idle": idle,
    "transcoding": transcoding,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help="which comparisons to run")
    parser.add_argument("--rounds", type=int, default=5, help="runs of each server")
    parser.add_argument("--seconds", type=int, default=3, help="of each run")
    parser.add_argument("--objects", type=int, default=100_000, help="for `spread`, which also runs a tenth as many")
    parser.add_argument("--photo", type=Path, help="a JPEG for `transcoding` to resize")
    parser.add_argument("--no-varnish", action="store_true", help="compare with nginx alone")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no row is called {', '.join(unknown)}; there are {', '.join(ROWS)}")
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    for row in args.rows:
        with Servers() as servers:
            ROWS[row](Bench(args, servers, Origin(servers)))


if __name__ == "__main__":
    main()
