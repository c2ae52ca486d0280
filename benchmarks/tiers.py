"""Three tiers of caches and a trace for them, shared by the benchmarks of a whole live cluster."""

import argparse
import itertools
import random
import sys
import time
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from statistics import mean
from typing import Any

from servers import Server, Servers, client, wait_for

# Name, parent, and the round trip to it in ms.
NODES = [
    ("shield", None, 80),
    *((f"region-{at}", "shield", 30) for at in range(2)),
    *((f"edge-{at}", f"region-{at // 2}", 10) for at in range(4)),
]
EDGES = [name for name, _, _ in NODES if name.startswith("edge")]
WIDTHS = {"large": 1280, "medium": 640, "small": 320, "thumb": 160}
MIX = {"original": 3, "large": 17, "medium": 30, "small": 30, "thumb": 20}
ZIPF = 0.8
# Each photo is timed under several names, after a pause: the cluster's transcodes start on an idle core too.
NAMES_TIMED = 3
PAUSE_SECONDS = 0.05
START_OF_FRAME = (0xC0, 0xC1, 0xC2)


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("photos", type=Path, help="a directory of JPEG files, each served under many names")
    parser.add_argument("--objects", type=int, default=60, help="names in all")
    parser.add_argument("--requests", type=int, default=1800, help="the second half of them is measured")
    parser.add_argument(
        "--rate", type=float, default=20, help="requests a second; low enough that the resizer keeps up"
    )
    parser.add_argument("--share", type=float, default=0.04, help="each node's memory, as a share of all versions")
    parser.add_argument("--seed", type=int, default=1, help="of the trace")
    return parser.parse_args()


@dataclass
class Cost:
    """Of one version: its size under each name, and the mean time to make it."""

    sizes: list[int]
    ms: float

    @property
    def bytes(self) -> float:
        return mean(self.sizes)


class Site:
    """An origin that serves the photos under many names, and a trace of requests for them."""

    def __init__(self, servers: Servers, args: argparse.Namespace) -> None:
        self.args, self.root = args, servers.scratch / "site"
        photos = sorted(args.photos.resolve().glob("*.jpg")) or sys.exit(f"{args.photos} holds no .jpg file")
        self.root.mkdir()
        for number, photo in zip(range(args.objects), itertools.cycle(photos)):
            (self.root / f"{number}.jpg").symlink_to(photo)
        self.origin = servers.enroute("origin", "--listen", "127.0.0.1:0", "--images", self.root)
        self.widths = [jpeg_width(photo) for photo in photos[: args.objects]]
        self.sample = [*range(min(NAMES_TIMED * len(photos), args.objects))]
        # Smallest version first, so that each one is made from the original.
        self.costs = ask_a_lone_node(self.origin, self.sample, ["original", *reversed(WIDTHS)])
        self.capacity = int(args.share * args.objects * sum(cost.bytes for cost in self.costs.values()))

    def width(self, number: int) -> int:
        return self.widths[number % len(self.widths)]

    def write_trace(self, edges: list[str]) -> Path:
        """With the size of each answer and the width of its original, as a node's JSON log has them."""
        draw, objects = random.Random(self.args.seed), range(self.args.objects)
        popularity = list(itertools.accumulate((rank + 1) ** -ZIPF for rank in objects))
        lines = ["time,path,version,node,bytes,original_width"]
        for at in range(self.args.requests):
            number = draw.choices(objects, cum_weights=popularity)[0]
            version = draw.choices(list(MIX), list(MIX.values()))[0]
            sizes = self.costs[version].sizes
            size, width = sizes[number % len(sizes)], self.width(number)
            lines.append(f"{at / self.args.rate:.3f},/{number}.jpg,{version},{draw.choice(edges)},{size},{width}")
        trace = self.root.parent / "trace.csv"
        trace.write_text("\n".join(lines))
        return trace

    def replay(self, edges: list[str]) -> Any:
        """Sends the trace to these addresses, and reports on its second half."""
        skip = str(self.args.requests // 2)
        return client(
            "drive", "--log", self.write_trace(edges), "--nodes", ",".join(edges), "--speed=1", "--skip", skip
        )


def jpeg_width(photo: Path) -> int:
    """As it is stored, before any turning by EXIF."""
    data, at = photo.read_bytes(), 2
    while data[at + 1] not in START_OF_FRAME:
        at += 2 + int.from_bytes(data[at + 2 : at + 4])
    return int.from_bytes(data[at + 7 : at + 9])


def ask_a_lone_node(origin: Server, photos: list[int], versions: list[str]) -> dict[str, Cost]:
    """Asks a new node, which holds all that it is given, for each version in turn."""
    with Servers() as servers:
        node = servers.enroute("node", "--origin", f"http://{origin.address}", "--listen", "127.0.0.1:0")
        connection = HTTPConnection(node.address)

        def timed(target: str) -> tuple[int, float]:
            time.sleep(PAUSE_SECONDS)
            start = time.perf_counter()
            connection.request("GET", target)
            return len(connection.getresponse().read()), 1000 * (time.perf_counter() - start)

        costs = {}
        for version in versions:
            each = [timed(f"/{number}.jpg?as={version}") for number in photos]
            costs[version] = Cost([size for size, _ in each], mean(ms for _, ms in each))
        connection.close()
        return costs


def node_tables(capacity: int, extra: dict[str, str]) -> str:
    """The cluster file's nodes, each with its lines from `extra`."""
    return "".join(
        f'[[node]]\nname = "{name}"\ncapacity = {capacity}\nlatency = "{latency}ms"\nbandwidth = "50MB/s"\n'
        + (f'parent = "{parent}"\n' if parent else "")
        + extra.get(name, "")
        for name, parent, latency in NODES
    )


def start_cluster(servers: Servers, file: Path) -> dict[str, Server]:
    """The coordinator and every node, by name, once they have all joined."""
    coordinator = servers.enroute("coordinator", "--config", file, "--listen", "127.0.0.1:0")
    joining = ["--coordinator", coordinator.address]
    nodes = {name: servers.enroute("node", "--name", name, "--threads", "1", *joining) for name, _, _ in NODES}
    wait_for("the nodes", lambda: all(node["connected"] for node in client("status", *joining)["nodes"]))
    return {"coordinator": coordinator, **nodes}
