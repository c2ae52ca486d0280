"""Compares the CPU time, quality and size of Enroute's versions with those of libvips' `thumbnail`.

    cargo build --release -p enroute-imaging --example resize
    python3 benchmarks/resize.py DIRECTORY_OF_PHOTOS

Both sides work on one thread, from bytes in memory to bytes in memory, at quality 80, in sRGB and
without metadata. They take turns. Quality is PSNR against Pillow's Lanczos resize of the fully
decoded original, which neither side uses. Needs pyvips-binary, Pillow and numpy.
"""

import argparse
import io
import math
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy
from PIL import Image, ImageCms, ImageOps

os.environ["VIPS_CONCURRENCY"] = "1"
import pyvips

EXAMPLE = Path(__file__).resolve().parent.parent / "target/release/examples/resize"
WIDTHS = [1280, 1000, 640, 500, 320, 160]
FORMATS = ["jpeg", "webp"]
CACHED, DERIVED = 1280, 320

# Makes one version: its bytes, and the CPU seconds that it took.
Maker = Callable[[], tuple[bytes, float]]


class Enroute:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.process = process
        # Linux names the CPU clock of another process by its id; see clock_getcpuclockid(3).
        self.clock = ~process.pid << 3 | 2

    def make(self, source: Path, width: int, form: str) -> tuple[bytes, float]:
        assert self.process.stdin and self.process.stdout
        start = time.clock_gettime(self.clock)
        self.process.stdin.write(f"{width} {form} {source}\n".encode())
        self.process.stdin.flush()
        answer = self.process.stdout.readline().decode().strip()
        if not answer.isdigit():
            raise SystemExit(f"{source}: {answer}")
        version = self.process.stdout.read(int(answer))
        # The clock of a process that is still running may lag by a tick.
        while Path(f"/proc/{self.process.pid}/stat").read_text().rsplit(") ", 1)[1][0] == "R":
            time.sleep(0.001)
        return version, time.clock_gettime(self.clock) - start


def libvips(source: bytes, width: int, form: str, convert: bool) -> tuple[bytes, float]:
    colour = {"export_profile": "srgb"} if convert else {}
    start = time.process_time()
    image = pyvips.Image.thumbnail_buffer(source, width, height=10_000_000, size="down", **colour)
    version = image.write_to_buffer(f".{form}", Q=80, keep="none")
    return version, time.process_time() - start


class Photo:
    def __init__(self, path: Path) -> None:
        self.path, self.data = path, path.read_bytes()
        image = ImageOps.exif_transpose(Image.open(path))
        icc = image.info.get("icc_profile")
        profile = ImageCms.ImageCmsProfile(io.BytesIO(icc)) if icc else None
        # libvips is spared the conversion where it would change nothing.
        self.convert = profile is not None and "sRGB" not in ImageCms.getProfileDescription(profile)
        if profile and self.convert:
            srgb = ImageCms.createProfile("sRGB")
            image = ImageCms.profileToProfile(image, profile, srgb, outputMode="RGB") or image
        self.image = image.convert("RGB")
        self.references: dict[tuple[int, int], Image.Image] = {}

    def psnr(self, version: bytes) -> float:
        image = Image.open(io.BytesIO(version)).convert("RGB")
        if image.size not in self.references:
            self.references[image.size] = self.image.resize(image.size, Image.Resampling.LANCZOS)
        error = numpy.asarray(image, numpy.float32) - numpy.asarray(self.references[image.size])
        return 10 * math.log10(255**2 / max(float(numpy.mean(error**2)), 1e-6))


@dataclass
class Case:
    form: str
    # Enroute's CPU time over libvips', round by round.
    cpu: list[float]
    decibels: float
    size: float


def measure(photo: Photo, width: int, form: str, ours: Maker, rounds: int) -> Case:
    theirs = partial(libvips, photo.data, width, form, photo.convert)
    turns = [(ours(), theirs()) for _ in range(rounds)]
    (our_version, _), (their_version, _) = turns[0]
    case = Case(
        form,
        cpu=[our[1] / their[1] for our, their in turns],
        decibels=photo.psnr(our_version) - photo.psnr(their_version),
        size=len(our_version) / len(their_version),
    )
    our_ms, their_ms = (1000 * statistics.median(turn[side][1] for turn in turns) for side in (0, 1))
    print(
        f"{photo.path.name[:24]:24} {width:5} {form:5} {our_ms:7.1f} {their_ms:7.1f}"
        f" {statistics.median(case.cpu):6.2f} {case.decibels:+6.2f} {case.size:6.2f}",
        flush=True,
    )
    return case


def summarise(title: str, cases: Sequence[Case]) -> None:
    for form in FORMATS:
        if not (own := [case for case in cases if case.form == form]):
            continue
        rounds = [statistics.geometric_mean(turn) for turn in zip(*(c.cpu for c in own), strict=True)]
        decibels, sizes = [case.decibels for case in own], [case.size for case in own]
        print(
            f"{title}, {form}: CPU {statistics.median(rounds):.2f}"
            f" (rounds {min(rounds):.2f} to {max(rounds):.2f},"
            f" worst case {max(statistics.median(case.cpu) for case in own):.2f});"
            f" PSNR {statistics.mean(decibels):+.2f} dB ({min(decibels):+.2f} to {max(decibels):+.2f});"
            f" size {statistics.geometric_mean(sizes):.2f} ({min(sizes):.2f} to {max(sizes):.2f})"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path, help="a directory of JPEG photographs")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--widths", type=int, nargs="+", default=WIDTHS)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    parser.add_argument("--example", type=Path, default=EXAMPLE, help="the built `resize` example")
    options = parser.parse_args()
    pyvips.cache_set_max(0)
    direct, derived = [], []
    print(f"libvips {pyvips.version(0)}.{pyvips.version(1)}; times in ms, the rest relative to libvips")
    print(f"{'':24} width {'':5} Enroute libvips    CPU     dB   size")
    with (
        subprocess.Popen([options.example], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process,
        tempfile.TemporaryDirectory() as scratch,
    ):
        enroute = Enroute(process)
        for path in sorted(options.photos.glob("*.jp*g")):
            photo = Photo(path)
            for form in options.formats:
                for width in sorted({min(width, photo.image.width) for width in options.widths}):
                    ours = partial(enroute.make, path, width, form)
                    direct.append(measure(photo, width, form, ours, options.rounds))
                if photo.image.width > CACHED:
                    cached = Path(scratch, f"{path.name}.{form}")
                    cached.write_bytes(enroute.make(path, CACHED, form)[0])
                    print(f"  from its {CACHED}:")
                    ours = partial(enroute.make, cached, DERIVED, form)
                    derived.append(measure(photo, DERIVED, form, ours, options.rounds))
    summarise("From the original", direct)
    summarise(f"{DERIVED} from a cached {CACHED}", derived)


if __name__ == "__main__":
    main()
