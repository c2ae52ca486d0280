"""An origin, and Enroute, nginx and Varnish in front of it, each serving on one thread or core."""

import itertools
import os
import resource
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from servers import Server, Servers, accepts, client, free_address, tool, wait_for

SIZES = {"1k": 1 << 10, "32k": 32 << 10, "1m": 1 << 20}
NAMES = (f"cache-{number}" for number in itertools.count())


def get(address: str, target: str) -> bytes:
    with build_opener(ProxyHandler({})).open(f"http://{address}{target}") as answer:
        return bytes(answer.read())


class Origin:
    """Answers /NAME/anything with the file NAME, fresh for a day."""

    def __init__(self, servers: Servers) -> None:
        self.root, self.address = servers.scratch / "files", free_address()
        self.root.mkdir()
        for name, size in SIZES.items():
            (self.root / name).write_bytes(os.urandom(size))
        http = f"""
            open_file_cache max=100; default_type image/jpeg;
            server {{
                listen {self.address}; root {self.root}; expires 1d;
                location ~ ^(/\\w+)/ {{ try_files $1 =404; }}
                location = /status {{ stub_status; }}
            }}"""
        self.server = servers.nginx("origin", self.address, http)
        self.questions = 0

    def requests(self) -> int:
        """Those from caches so far."""
        self.questions += 1
        return int(get(self.address, "/status").splitlines()[2].split()[2]) - self.questions


def enroute(servers: Servers, origin: Origin, tiers: int = 1, node: str = "", tables: str = "") -> list[Server]:
    """A chain of nodes, the edge first. They report demand to a coordinator, as in production."""
    names = [next(NAMES) for _ in range(tiers)]
    text = f'[origin]\nurl = "http://{origin.address}"\n{tables}\n'
    for parent, name in zip([None, *names], names, strict=False):
        text += f'[[node]]\nname = "{name}"\nlisten = "127.0.0.1:0"\npeer = "127.0.0.1:0"\n{node}\n'
        text += f'parent = "{parent}"\n' if parent else ""
    file = servers.scratch / f"{names[0]}.toml"
    file.write_text(text)
    state = servers.scratch / f"{names[0]}-coordinator"
    coordinator = servers.enroute("coordinator", "--config", file, "--listen", "127.0.0.1:0", "--data-dir", state)
    joining = ["--coordinator", coordinator.address]
    nodes = [
        servers.enroute("node", "--name", name, "--threads=1", "--data-dir", servers.scratch / name, *joining)
        for name in names
    ]
    wait_for("the nodes", lambda: all(node["connected"] for node in client("status", *joining)["nodes"]))
    return nodes[::-1]


def nginx(servers: Servers, origin: Origin, tiers: int = 1) -> list[Server]:
    """A chain of caches, the edge first."""
    open_files = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1] - 2000, 1_100_000)
    chain: list[Server] = []
    for _ in range(tiers):
        address = free_address()
        http = f"""
            open_file_cache max={open_files} inactive=1h; open_file_cache_valid 1h;
            proxy_cache_path cache levels=1:2 keys_zone=all:256m max_size=1g inactive=1d use_temp_path=off;
            upstream parent {{
                server {chain[0].address if chain else origin.address};
                keepalive 128; keepalive_requests 1000000000;
            }}
            server {{
                listen {address} backlog=4096;
                location / {{
                    proxy_cache all; proxy_cache_key $request_uri; proxy_pass http://parent;
                    proxy_http_version 1.1; proxy_set_header Connection ""; proxy_buffers 16 64k;
                }}
            }}"""
        chain.insert(0, servers.nginx(next(NAMES), address, http))
    return chain


def varnish(servers: Servers, origin: Origin) -> list[Server]:
    address, home = free_address(), servers.scratch / next(NAMES)
    options = ["-F", "-j", "none", "-T", "none", "-s", "malloc,1g", "-p", "thread_pools=1"]
    process = servers.spawn([tool("varnishd"), *options, "-n", home, "-a", address, "-b", origin.address])
    wait_for("Varnish", lambda: accepts(address) and bool(get(address, "/1k/ready")))
    return [Server(process, address)]


def resident_bytes(server: Server) -> int:
    """Of all its processes, with what they share counted once."""
    rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in server.pids())
    return sum(1024 * int(rollup.split("Pss:")[1].split()[0]) for rollup in rollups)
