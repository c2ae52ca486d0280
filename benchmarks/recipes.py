"""Recipes for resize.py, each with the calls that make the same picture in libvips."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyvips

# libvips has no type annotations.
Picture = Any
WIDTH = 800
NO_METADATA = {"keep": "none"} if pyvips.at_least_libvips(8, 15) else {"strip": True}
# Without this, `find_trim` takes a median first, which is many times slower.
LINE_ART = {"line_art": True} if pyvips.at_least_libvips(8, 15) else {}


@dataclass
class Source:
    path: Path
    data: bytes
    # Whether it has a profile other than sRGB. libvips is spared a conversion that would change nothing.
    convert: bool

    def thumbnail(self, width: int, height: int = 10_000_000, size: str = "down", **options: str) -> Picture:
        colour = {"export_profile": "srgb"} if self.convert else {}
        return pyvips.Image.thumbnail_buffer(self.data, width, height=height, size=size, **colour, **options)

    def window(self, left: int, top: int, width: int, height: int, scale: float) -> Picture:
        """`thumbnail` takes no window, so this shrinks on load by the same rule."""
        shrink = next((factor for factor in (8, 4, 2) if scale * factor <= 0.5), 1)
        image = pyvips.Image.jpegload_buffer(self.data, shrink=shrink, access="sequential")
        image = image.crop(*(side // shrink for side in (left, top, width, height)))
        image = image.resize(scale * shrink) if scale != 1 else image
        return image.icc_transform("srgb") if self.convert else image


@dataclass
class Case:
    name: str
    recipe: str
    source: Source
    libvips: Callable[[], Picture]
    # Whether both sides are meant to show the same window.
    comparable: bool = True


def cases(source: Source, scratch: Path) -> list[Case]:
    return [*geometry(source), trim(source, scratch), *effects(source, scratch)]


def geometry(source: Source) -> list[Case]:
    header = pyvips.Image.new_from_buffer(source.data, "")
    # In whole blocks, or libvips' shrinking on load would shift the window.
    left, top = header.width // 32 * 8, header.height // 32 * 8
    thumbnail, grey = source.thumbnail, [221, 221, 221]

    def case(name: str, recipe: str, libvips: Callable[[], Picture]) -> Case:
        return Case(name, recipe, source, libvips, comparable="smart" not in recipe)

    def window(name: str, width: int, height: int, output: int) -> Case:
        recipe = f"rect={left}:{top}:{width}:{height},w={output},enlarge=1"
        return case(name, recipe, lambda: source.window(left, top, width, height, output / width))

    def padded() -> Picture:
        image = thumbnail(WIDTH)
        return image.embed(40, 40, image.width + 80, image.height + 80, background=grey)

    return [
        case("width", f"w={WIDTH}", lambda: thumbnail(WIDTH)),
        case("cover", "w=400,h=400,fit=cover", lambda: thumbnail(400, 400, crop="centre")),
        case("cover, north", "w=600,h=200,fit=cover,g=0.5:0", lambda: thumbnail(600, 200, crop="low")),
        case("cover, smart", "w=400,h=400,fit=cover,g=smart", lambda: thumbnail(400, 400, crop="attention")),
        case(
            "contain",
            "w=600,h=600,fit=contain,bg=dddddd",
            lambda: thumbnail(600, 600).gravity("centre", 600, 600, background=grey),
        ),
        case("stretch", "w=400,h=400,fit=stretch", lambda: thumbnail(400, 400, size="force")),
        window("rect, shrunk", 2 * left, 2 * top, 300),
        window("rect, full size", 400, 304, 400),
        window("rect, enlarged", 200, 152, WIDTH),
        case("quarter turn", f"turn=6,h={WIDTH}", lambda: thumbnail(WIDTH).copy_memory().rot90()),
        case("flip", f"turn=2,w={WIDTH}", lambda: thumbnail(WIDTH).fliphor()),
        case("padding", f"w={WIDTH},pad=40:40:40:40,bg=dddddd", padded),
    ]


def trim(photo: Source, scratch: Path) -> Case:
    """Of a copy on white, as a shop's photographs are."""
    image = photo.thumbnail(1280, 1280)
    # In whole blocks: otherwise the edges ripple, and libvips takes that for content.
    image = image.crop(0, 0, image.width // 8 * 8, image.height // 8 * 8)
    image = image.embed(96, 64, image.width + 200, image.height + 200, extend="white")
    source = Source(scratch / f"bordered-{photo.path.name}", image.jpegsave_buffer(Q=90, **NO_METADATA), False)
    source.path.write_bytes(source.data)

    def trimmed() -> Picture:
        whole = pyvips.Image.jpegload_buffer(source.data)
        return whole.crop(*whole.find_trim(**LINE_ART)).thumbnail_image(400, height=400, size="force")

    return Case("trim", "trim=10,w=400,h=400,fit=stretch", source, trimmed)


def effects(source: Source, scratch: Path) -> list[Case]:
    mark = scratch / "mark.png"
    across, down = (pyvips.Image.xyz(320, 120)[band] for band in (0, 1))
    alpha = ((across - 160) ** 2 / 160**2 + (down - 60) ** 2 / 60**2) * -400 + 400
    (across * 0.8).bandjoin([down * 2, down * 0 + 200, alpha]).cast("uchar").copy(interpretation="srgb").pngsave(mark)
    mark_file = mark.read_bytes()

    def case(name: str, setting: str, effect: Callable[[Picture], Picture]) -> Case:
        return Case(name, f"w={WIDTH},{setting}", source, lambda: effect(source.thumbnail(WIDTH)))

    def pixelate(image: Picture) -> Picture:
        blocks = image.embed(0, 0, -(-image.width // 8) * 8, -(-image.height // 8) * 8, extend="copy")
        return blocks.shrink(8, 8).zoom(8, 8).crop(0, 0, image.width, image.height)

    def watermark(image: Picture) -> Picture:
        top = pyvips.Image.thumbnail_buffer(mark_file, image.width // 5).linear([1, 1, 1, 0.5], 0, uchar=True)
        return image.composite2(top, "over", x=image.width - top.width, y=image.height - top.height)[:3]

    return [
        case("blur 2", "blur=2", lambda image: image.gaussblur(2)),
        case("blur 20", "blur=20", lambda image: image.gaussblur(20)),
        case("sharpen", "sharpen=1", lambda image: image.sharpen(sigma=1)),
        case("pixelate", "pixelate=8", pixelate),
        case("grey", "saturation=-100", lambda image: image.colourspace("b-w")),
        case("brightness", "brightness=20", lambda image: image.linear(1, 51.5, uchar=True)),
        case("contrast", "contrast=30", lambda image: image.linear(1.3, 128 - 1.3 * 127.5, uchar=True)),
        case("saturation", "saturation=40", lambda image: (image.colourspace("lch") * [1, 1.4, 1]).colourspace("srgb")),
        case("watermark", f"mark={mark}:0.5:0.2:1:1", watermark),
    ]
