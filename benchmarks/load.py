"""Load from wrk, and interleaved comparisons of what it costs."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from servers import Server, tool

SCRIPT = Path(__file__).with_name("load.lua")
CORES = sorted(os.sched_getaffinity(0))


@dataclass
class Load:
    """Requests for `pattern`, in which `%d` stands for a number."""

    pattern: str
    # "random" and "each" take numbers below `objects`; "new" never repeats one.
    order: str = "random"
    objects: int = 1
    connections: int = 64
    pause_ms: int = 0

    def command(self, address: str, seconds: int) -> list[str]:
        options = ["-t1", f"-c{self.connections}", f"-d{seconds}s", "--timeout=60s", f"-s{SCRIPT}"]
        script = [self.pattern, self.order, str(self.objects), str(self.pause_ms)]
        return [tool("wrk"), *options, f"http://{address}", "--", *script]


@dataclass
class Run:
    requests: int
    bytes: int
    p99_ms: float
    cpu_seconds: float

    @property
    def per_cpu_second(self) -> float:
        return self.requests / self.cpu_seconds


def run(load: Load, servers: Sequence[Server], seconds: int, pinned: bool = True) -> Run:
    """Sends `load` to the first of `servers`, and counts the CPU time of all."""
    before = sum(server.cpu_seconds() for server in servers)
    pin = ["taskset", "-c", str(CORES[-1])] if pinned else []
    output = subprocess.check_output([*pin, *load.command(servers[0].address, seconds)], text=True)
    report = json.loads(output.splitlines()[-1])
    if report.pop("errors") or not report["requests"]:
        sys.exit(f"requests failed:\n{output}")
    return Run(**report, cpu_seconds=sum(server.cpu_seconds() for server in servers) - before)


def pin(server: Server) -> None:
    """Keeps every thread of `server` off the core that wrk runs on."""
    for pid in server.pids():
        for thread in os.listdir(f"/proc/{pid}/task"):
            os.sched_setaffinity(int(thread), CORES[:1])


def interleave(rounds: int, rivals: Mapping[str, Callable[[], float]]) -> dict[str, list[float]]:
    """Each rival's figure in each round. The order turns round, so that none is always first."""
    figures: dict[str, list[float]] = {name: [] for name in rivals}
    for at in range(rounds):
        for name in list(rivals)[:: -1 if at % 2 else 1]:
            figures[name].append(rivals[name]())
    return figures


def report(title: str, unit: str, figures: Mapping[str, Sequence[float]], baseline: str) -> None:
    """Medians, and each ratio to `baseline` in the same round: the median, the least and the most."""
    print(f"{title} ({unit})")
    for name, own in figures.items():
        line = f"  {name:<24}{median(own):>10,.{0 if median(own) > 100 else 3}f}"
        if name != baseline:
            ratios = [ours / theirs for ours, theirs in zip(own, figures[baseline], strict=True)]
            line += f"   {median(ratios):.2f} x {baseline} ({min(ratios):.2f} to {max(ratios):.2f})"
        print(line, flush=True)
