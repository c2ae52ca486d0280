"""Peak resident memory of one node while distinct URLs pour through it, against 1.3 x capacity + 64 MiB."""

import argparse
import re
import struct
import subprocess
import sys
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.request import urlopen

from servers import Server, Servers, free_address, tool

KIB, MIB = 1 << 10, 1 << 20

# Asks for each URL once, and ends when it has had an answer for as many as it was told.
SCRIPT = """
local sent, answered = 0, 0
function init(args) urls, prefix, files, query = tonumber(args[1]), args[2], tonumber(args[3]), args[4] end
function request()
  sent = sent + 1
  return wrk.format("GET", "/" .. prefix .. "/" .. sent % files .. "?some-cache-buster=" .. sent .. query)
end
function response(status)
  answered = answered + 1
  if status ~= 200 then os.exit(1) end
  if answered >= urls then os.exit(0) end
end
"""


@dataclass
class Phase:
    name: str
    sizes: list[int]
    # Its URLs, as a share of `--urls`.
    share: float = 1
    # Whether the files are images, and the requests for their thumbnails.
    derived: bool = False


def spread(least: int, most: int, count: int) -> list[int]:
    """Sizes in even steps on a logarithmic scale, shuffled."""
    return [round(least * (most / least) ** (n * 37 % count / (count - 1))) for n in range(count)]


def png(size: int) -> bytes:
    """A grey strip, wider than a thumbnail, padded to `size`."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header, rows = struct.pack(">IIBBBBB", 200, 4, 8, 0, 0, 0, 0), (b"\0" + bytes(range(200))) * 4
    image = b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")
    return image.ljust(size, b"\0")


TINY = Phase("tiny", [100])
SMALL = Phase("small", spread(KIB, 32 * KIB, 100))
LARGE = Phase("large", spread(64 * KIB, 4 * MIB, 50), 0.01)
HUGE = Phase("huge", spread(8 * MIB, 60 * MIB, 5), 0.0002)
THUMBNAILS = Phase("thumbnails", [2 * KIB], derived=True)
WORKLOADS = {
    "100 B": [TINY],
    "1 to 32 KiB": [SMALL],
    "64 KiB to 4 MiB": [LARGE],
    "8 to 60 MiB": [HUGE],
    "all in turn": [TINY, LARGE, replace(SMALL, share=0.2), HUGE],
    "thumbnails, then large": [THUMBNAILS, LARGE],
}


def start_origin(servers: Servers) -> Server:
    site = servers.scratch / "site"
    for phase in [TINY, SMALL, LARGE, HUGE, THUMBNAILS]:
        (site / phase.name).mkdir(parents=True)
        for number, size in enumerate(phase.sizes):
            (site / phase.name / str(number)).write_bytes(png(size) if phase.derived else bytes(size))
    address = free_address()
    return servers.nginx("origin", address, f"server {{ listen {address}; root {site}; expires 1h; }}")


def pour(servers: Servers, node: Server, phase: Phase, urls: int) -> None:
    script = servers.scratch / "distinct.lua"
    script.write_text(SCRIPT)
    load = [tool("wrk"), "-t1", "-c32", "-d1h", "--timeout", "5m", "-s", str(script), f"http://{node.address}"]
    load += ["--", str(urls), phase.name, str(len(phase.sizes)), "&as=thumb" if phase.derived else ""]
    if subprocess.run(load, stdout=subprocess.DEVNULL, check=False).returncode:
        sys.exit("a request failed")


def peak_bytes(node: Server) -> int:
    """Its own peak and those of its workers, as if all had come at once."""
    statuses = "".join(Path(f"/proc/{pid}/status").read_text() for pid in node.pids())
    return sum(map(int, re.findall(r"VmHWM:\s*(\d+) kB", statuses))) * KIB


def metric(peer: str, name: str) -> float:
    with urlopen(f"http://{peer}/metrics") as page:
        return float(re.findall(rf"^enroute_{name} (\S+)", page.read().decode(), re.MULTILINE)[0])


def start_node(servers: Servers, origin: Server, args: argparse.Namespace) -> Server:
    file = servers.scratch / "node.toml"
    file.write_text(f"""
        origin.url = "http://{origin.address}"
        cache.policy = "{args.policy}"
        node = [{{ name = "node", capacity = "{args.capacity}MiB", listen = "127.0.0.1:0", peer = "127.0.0.1:0" }}]""")
    if not args.planned:
        return servers.enroute("node", "--config", file, "--peer", "127.0.0.1:0")
    coordinator = servers.enroute("coordinator", "--config", file, "--listen", "127.0.0.1:0")
    data = servers.scratch / "data"
    return servers.enroute("node", "--name", "node", "--coordinator", coordinator.address, "--data-dir", data)


def measure(phases: list[Phase], args: argparse.Namespace) -> tuple[int, float, float, float]:
    """The URLs, the copies and MiB held at the end, and the peak resident MiB."""
    with Servers() as servers:
        node = start_node(servers, start_origin(servers), args)
        peer = node.announced("peer on http://")
        counts = [max(1, round(args.urls * phase.share)) for phase in phases]
        peak = 0
        for phase, urls in zip(phases, counts, strict=True):
            pour(servers, node, phase, urls)
            # Workers end when idle, and their peaks go with them.
            peak = max(peak, peak_bytes(node))
        return sum(counts), metric(peer, "store_copies"), metric(peer, "store_used_bytes") / MIB, peak / MIB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--urls", type=int, default=1_000_000, help="of small bodies; large ones get fewer")
    parser.add_argument("--capacity", type=int, default=256, help="in MiB")
    parser.add_argument("--policy", default="resp")
    parser.add_argument("--planned", action="store_true", help="under a coordinator, in place of alone")
    parser.add_argument("--only", choices=WORKLOADS, action="append")
    args = parser.parse_args()
    bound, highest = 1.3 * args.capacity + 64, 0.0
    print("| Bodies | URLs | Copies held | Charged, MiB | Peak resident, MiB |\n|---|---|---|---|---|")
    for name in args.only or WORKLOADS:
        urls, copies, charged, peak = measure(WORKLOADS[name], args)
        print(f"| {name} | {urls:,} | {copies:,.0f} | {charged:.0f} | {peak:.0f} |", flush=True)
        highest = max(highest, peak)
    print(f"\nThe bound is {bound:.0f} MiB.")
    sys.exit(highest > bound)


if __name__ == "__main__":
    main()
