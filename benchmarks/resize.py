"""Compares the CPU time, quality and size of Enroute's versions with those of libvips.

    cargo build --release -p enroute-imaging --example resize
    python3 benchmarks/resize.py DIRECTORY_OF_PHOTOS

Both sides work on one thread, from bytes in memory to bytes in memory, at quality 80, in sRGB and
without metadata. They take turns. Needs pyvips-binary, Pillow and numpy.

widths:  plain versions. Quality is PSNR against Pillow's Lanczos resize of the fully decoded
         original, which neither side uses.
recipes: crops and effects, timed as JPEG. Agreement is the PSNR between the two sides' pictures as
         PNG. It fails if a recipe is over its share of libvips' time, or the pictures differ.
         "Derived" is the PSNR between Enroute's picture and the one from its smallest allowed source.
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

import recipes

EXAMPLE = Path(__file__).resolve().parent.parent / "target/release/examples/resize"
WIDTHS = [1280, 1000, 640, 500, 320, 160]
FORMATS = ["jpeg", "webp"]
CACHED, DERIVED = 1280, 320
MOST_CPU, LEAST_AGREEMENT = 0.8, 27.0

# Makes one version: its bytes, and the CPU seconds that it took.
Maker = Callable[[], tuple[bytes, float]]


class Enroute:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.process = process
        # Linux names the CPU clock of another process by its id; see clock_getcpuclockid(3).
        self.clock = ~process.pid << 3 | 2

    def make(self, source: Path, recipe: str, form: str) -> tuple[bytes, float]:
        assert self.process.stdin and self.process.stdout
        start = time.clock_gettime(self.clock)
        self.process.stdin.write(f"{recipe},f={form} {source}\n".encode())
        self.process.stdin.flush()
        answer = self.process.stdout.readline().decode().strip()
        if not answer.isdigit():
            raise SystemExit(f"{source}: {answer}")
        version = self.process.stdout.read(int(answer))
        # The clock of a process that is still running may lag by a tick.
        while Path(f"/proc/{self.process.pid}/stat").read_text().rsplit(") ", 1)[1][0] == "R":
            time.sleep(0.001)
        return version, time.clock_gettime(self.clock) - start


def libvips(picture: Callable[[], recipes.Picture], form: str) -> tuple[bytes, float]:
    start = time.process_time()
    version = picture().write_to_buffer(f".{form}", Q=80, **recipes.NO_METADATA)
    return version, time.process_time() - start


def shown(version: bytes) -> Image.Image:
    return Image.open(io.BytesIO(version)).convert("RGB")


def psnr(one: Image.Image, other: Image.Image) -> float:
    error = numpy.asarray(one, numpy.float32) - numpy.asarray(other)
    return 10 * math.log10(255**2 / max(float(numpy.mean(error**2)), 1e-6))


class Photo:
    def __init__(self, path: Path) -> None:
        image = ImageOps.exif_transpose(Image.open(path))
        icc = image.info.get("icc_profile")
        profile = ImageCms.ImageCmsProfile(io.BytesIO(icc)) if icc else None
        convert = profile is not None and "sRGB" not in ImageCms.getProfileDescription(profile)
        self.source = recipes.Source(path, path.read_bytes(), convert)
        if profile and convert:
            srgb = ImageCms.createProfile("sRGB")
            image = ImageCms.profileToProfile(image, profile, srgb, outputMode="RGB") or image
        self.image = image.convert("RGB")
        self.references: dict[tuple[int, int], Image.Image] = {}

    def psnr(self, version: bytes) -> float:
        image = shown(version)
        if image.size not in self.references:
            self.references[image.size] = self.image.resize(image.size, Image.Resampling.LANCZOS)
        return psnr(image, self.references[image.size])


@dataclass
class Case:
    form: str
    # Enroute's CPU time over libvips', round by round.
    cpu: list[float]
    decibels: float
    size: float


def measure(photo: Photo, width: int, form: str, ours: Maker, rounds: int) -> Case:
    theirs = partial(libvips, partial(photo.source.thumbnail, width), form)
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
        f"{photo.source.path.name[:24]:24} {width:5} {form:5} {our_ms:7.1f} {their_ms:7.1f}"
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


def compare_widths(enroute: Enroute, photos: Sequence[Photo], scratch: Path, options: argparse.Namespace) -> None:
    direct, derived = [], []
    print(f"{'':24} width {'':5} Enroute libvips    CPU     dB   size")
    for photo in photos:
        path = photo.source.path
        for form in options.formats:
            for width in sorted({min(width, photo.image.width) for width in options.widths}):
                ours = partial(enroute.make, path, f"w={width}", form)
                direct.append(measure(photo, width, form, ours, options.rounds))
            if photo.image.width > CACHED:
                cached = scratch / f"{path.name}.{form}"
                cached.write_bytes(enroute.make(path, f"w={CACHED}", form)[0])
                print(f"  from its {CACHED}:")
                ours = partial(enroute.make, cached, f"w={DERIVED}", form)
                derived.append(measure(photo, DERIVED, form, ours, options.rounds))
    summarise("From the original", direct)
    summarise(f"{DERIVED} from a cached {CACHED}", derived)


@dataclass
class Result:
    # Enroute's CPU time over libvips'.
    cpu: float
    # In decibels. None where the two choose their own windows, and where no copy yields the recipe.
    agreement: float | None
    derived: float | None


def measure_recipe(enroute: Enroute, case: recipes.Case, options: argparse.Namespace) -> Result:
    ours, theirs = partial(enroute.make, case.source.path, case.recipe), partial(libvips, case.libvips)
    turns = [(ours("jpeg")[1], theirs("jpeg")[1]) for _ in range(options.rounds)]
    pictures = [shown(make("png")[0]) for make in (ours, theirs)]
    if pictures[0].size != pictures[1].size:
        raise SystemExit(f"{case.source.path}, {case.name}: {pictures[0].size} is not libvips' {pictures[1].size}")
    if options.pictures:
        for side, picture in zip(("enroute", "libvips"), pictures, strict=True):
            picture.save(options.pictures / f"{case.name}.{case.source.path.stem}.{side}.png", compress_level=1)
    derived = shown(enroute.make(case.source.path, f"derived {case.recipe}", "png")[0])
    result = Result(
        cpu=statistics.median(our / their for our, their in turns),
        agreement=psnr(*pictures) if case.comparable else None,
        derived=psnr(pictures[0], derived) if derived != pictures[0] else None,
    )
    our_ms, their_ms = (1000 * statistics.median(side) for side in zip(*turns, strict=True))
    print(
        f"{case.source.path.name[:24]:24} {case.name:16} {our_ms:7.1f} {their_ms:7.1f} {result.cpu:6.2f}",
        *(f"{value:7.1f}" if value else f"{'':7}" for value in (result.agreement, result.derived)),
        flush=True,
    )
    return result


def mean_and_worst(name: str, decibels: Sequence[float]) -> str:
    return f"; {name} {statistics.fmean(decibels):.1f} dB (worst {min(decibels):.1f})" if decibels else ""


def compare_recipes(enroute: Enroute, photos: Sequence[Photo], scratch: Path, options: argparse.Namespace) -> bool:
    """Whether every recipe meets its aims: for time as a mean, and for agreement in each photograph."""
    rows: dict[str, list[Result]] = {}
    print(f"{'':41} Enroute libvips    CPU   agree derived")
    for photo in photos:
        for case in recipes.cases(photo.source, scratch):
            if not options.recipes or case.name in options.recipes:
                rows.setdefault(case.name, []).append(measure_recipe(enroute, case, options))
    met = True
    for name, row in rows.items():
        ratios, agreements = [it.cpu for it in row], [it.agreement for it in row if it.agreement]
        cpu = statistics.geometric_mean(ratios)
        is_met = cpu <= MOST_CPU and all(decibels >= LEAST_AGREEMENT for decibels in agreements)
        print(
            f"{name}: CPU {cpu:.2f} (worst {max(ratios):.2f}){mean_and_worst('agreement', agreements)}"
            f"{mean_and_worst('derived', [it.derived for it in row if it.derived])}{'' if is_met else '; MISSED'}"
        )
        met &= is_met
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path, help="a directory of JPEG photographs")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--widths", type=int, nargs="+", default=WIDTHS)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    parser.add_argument("--only", choices=["widths", "recipes"], help="run one part")
    parser.add_argument("--recipes", nargs="+", metavar="NAME", help="only these rows, such as cover or 'blur 2'")
    parser.add_argument("--pictures", type=Path, help="a directory for both sides' pictures of each recipe")
    parser.add_argument("--example", type=Path, default=EXAMPLE, help="the built `resize` example")
    options = parser.parse_args()
    pyvips.cache_set_max(0)
    photos = [Photo(path) for path in sorted(options.photos.glob("*.jp*g"))]
    if not photos:
        parser.error(f"{options.photos} has no JPEG files")
    if options.pictures:
        options.pictures.mkdir(parents=True, exist_ok=True)
    print(f"libvips {pyvips.version(0)}.{pyvips.version(1)}; times in ms, the rest relative to libvips")
    with (
        subprocess.Popen([options.example], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process,
        tempfile.TemporaryDirectory() as scratch,
    ):
        enroute = Enroute(process)
        if options.only != "recipes":
            compare_widths(enroute, photos, Path(scratch), options)
        if options.only != "widths" and not compare_recipes(enroute, photos, Path(scratch), options):
            raise SystemExit(
                f"a recipe is over {MOST_CPU} of libvips' time, or under {LEAST_AGREEMENT} dB of agreement"
            )


if __name__ == "__main__":
    main()
