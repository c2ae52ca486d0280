"""Measures how fast `enroute simulate --policy lru` runs, and its memory, as the log grows."""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from servers import ENROUTE


def measure(enroute: str, folder: Path, shape: str, requests: int) -> tuple[float, int]:
    """The CPU seconds and the peak resident KiB of one run, reading the log included."""
    generate = [enroute, "workload", str(folder), "--force", f"--shape={shape}", f"--requests={requests}"]
    subprocess.run(generate, check=True, stderr=subprocess.DEVNULL)
    files = ["--config", str(folder / "cluster.toml"), "--log", str(folder / "trace.csv")]
    process = subprocess.Popen([enroute, "simulate", *files, "--policy=lru"], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise SystemExit("enroute simulate failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--enroute", default=ENROUTE)
    parser.add_argument("--requests", type=int, nargs="+", default=[2_000_000, 8_000_000])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for shape in ["steady", "scan"]:
            for requests in args.requests:
                seconds, kib = measure(args.enroute, Path(folder), shape, requests)
                rate = requests / seconds / 1e6
                print(f"{shape:<7}{requests:>10} requests  {rate:.2f} million per CPU-second  {kib / 1024:.0f} MiB")


if __name__ == "__main__":
    main()
