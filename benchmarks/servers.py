"""Starts Enroute and its peers on loopback, measures their CPU time, and stops them."""

import json
import os
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

ROOT = Path(__file__).resolve().parent.parent
ENROUTE = os.environ.get("ENROUTE_BINARY", str(ROOT / "target/release/enroute"))


@dataclass
class Server:
    process: subprocess.Popen[str]
    address: str

    def cpu_seconds(self) -> float:
        """User and system time, of its children too."""
        stats = (Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split() for pid in self.pids())
        # A node's workers end when idle, and their time is then that of its past children.
        is_node = Path(f"/proc/{self.process.pid}/comm").read_text().startswith("enroute")
        return sum(sum(map(int, stat[11 : 15 if is_node else 13])) for stat in stats) / os.sysconf("SC_CLK_TCK")

    def announced(self, prefix: str) -> str:
        """The rest of the next line of its standard output that starts with `prefix`."""
        lines = (line.strip() for line in self.process.stdout or [])
        return next(line for line in lines if line.startswith(prefix)).removeprefix(prefix)

    def pids(self) -> list[int]:
        pid = self.process.pid
        lists = Path(f"/proc/{pid}/task").glob("*/children")
        children = [int(child) for path in lists for child in path.read_text().split()]
        # nginx's loader reads the cache directory once, a minute after the start, which is no cost of serving.
        return [pid, *(child for child in children if b"loader" not in Path(f"/proc/{child}/cmdline").read_bytes())]


class Servers:
    """A scratch directory and the servers started in it, all gone at the end of a `with`."""

    def __init__(self) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="enroute-benchmark-"))
        # nginx's workers may run as another user.
        self.scratch.chmod(0o755)
        self.processes: list[subprocess.Popen[str]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in reversed(self.processes):
            process.terminate()
            try:
                process.communicate(timeout=30)
            except subprocess.TimeoutExpired:
                process.kill()
        shutil.rmtree(self.scratch)

    def spawn(self, command: Sequence[str | Path]) -> subprocess.Popen[str]:
        self.processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return self.processes[-1]

    def announcing(self, command: Sequence[str | Path]) -> Server:
        """A server whose first line says where it listens."""
        process = self.spawn(command)
        line = process.stdout.readline() if process.stdout else ""
        if not line.startswith("listening on http://"):
            sys.exit(f"{command[0]} did not start")
        return Server(process, line.strip().removeprefix("listening on http://"))

    def enroute(self, *args: str | Path) -> Server:
        return self.announcing(["env", "ENROUTE_LOG=warn", ENROUTE, *args])

    def nginx(self, name: str, address: str, http: str) -> Server:
        """One worker, in the directory `name`, with `http` as the rest of its http block."""
        home = self.scratch / name
        home.mkdir(exist_ok=True)
        temporary = " ".join(
            f"{kind}_temp_path tmp-{kind};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        )
        open_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        (home / "nginx.conf").write_text(f"""
            daemon off; pid nginx.pid; worker_processes 1; worker_rlimit_nofile {open_files};
            events {{ worker_connections 16384; }}
            http {{
                access_log off; {temporary}
                sendfile on; tcp_nopush on; keepalive_requests 1000000000;
                {http}
            }}""")
        process = self.spawn([tool("nginx"), "-p", home, "-c", "nginx.conf", "-e", "stderr"])
        wait_for(f"nginx {name}", lambda: accepts(address))
        return Server(process, address)


def tool(name: str) -> str:
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or sys.exit(f"this benchmark needs {name}")


def client(*args: str | Path) -> Any:
    """The JSON of an `enroute` command, which has to succeed."""
    done = subprocess.run([ENROUTE, *args, "--json"], stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"`enroute {args[0]}` exited with {done.returncode}\n{done.stdout}")
    return json.loads(done.stdout)


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def split(address: str) -> tuple[str, int]:
    host, port = address.rsplit(":", 1)
    return host, int(port)


def accepts(address: str) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(split(address)) == 0


def wait_for(what: str, condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 30
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.05)
