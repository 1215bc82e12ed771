"""Zeiss CZI, through pylibCZIrw. The tiles of a mosaic are kept apart, along the axis M."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..units import MICROMETRE, UNCALIBRATED, Step, step
from . import czi_subblocks
from .czi_subblocks import COMPRESSIONS, PIXEL_TYPES, ZSTD_WITH_HEADER, Subblock
from .gaps import MISSING, without_gaps
from .image import Image, Pixels, Region, Scene, check_declared_size, extent, unsupported
from .lookup_tables import known_colour
from .planes import ReadPlane, plane_pixels
from .stage import field_origin

_LOOPS = "BVHIRTCZ"
_DIMENSIONS = "Metadata/Information/Image/Dimensions"
_LARGEST_CHUNK = 4096  # pixels a side, of a plane that is put together from pieces


def scenes(path: Path) -> list[Scene]:
    from pylibCZIrw.czi import open_czi

    by_scene = defaultdict(list)
    for block in czi_subblocks.directory(path):
        by_scene[block.starts.get("S", 0)].append(block)
    with open_czi(str(path)) as file:
        xml = ElementTree.fromstring(file.raw_metadata)
    listed = xml.findall(f"{_DIMENSIONS}/S/Scenes/Scene")
    described = {int(scene.get("Index", n)): scene for n, scene in enumerate(listed)}
    names = _scene_names(path, described)
    return [
        Scene(names.get(n, f"Image:{n}"), partial(_image, path, blocks, xml, described.get(n)))
        for n, blocks in sorted(by_scene.items())
    ]


def _scene_names(path: Path, described: dict[int, Element]) -> dict[int, str]:
    """A scene's own name and its well's. Namesakes are numbered from 1."""
    names = {}
    for number, scene in described.items():
        names[number] = scene.get("Name", f"{path.stem}-{number}")
        if (well := scene.find("Shape[@Name]")) is not None:
            names[number] += f"-{well.get('Name')}"
    counts, seen = Counter(names.values()), Counter[str]()
    for number, name in names.items():
        seen[name] += 1
        names[number] = name if counts[name] == 1 else f"{name}-{seen[name]}"
    return names


def _image(path: Path, blocks: list[Subblock], xml: Element, scene: Element | None) -> Image:
    types = {block.pixel_type for block in blocks}
    if len(types) > 1:
        raise unsupported(path, "its channels differ in their type of pixel")
    if not types <= set(PIXEL_TYPES) or any(b.compression not in COMPRESSIONS for b in blocks):
        raise unsupported(path, "its pixels are of an unusual type or compression")
    axes = _LOOPS + "M" * _is_mosaic(blocks)
    numbers = without_gaps(path, _arranged(path, blocks, axes), axes)
    apart = "M" in axes or not all(map(_can_be_painted, blocks))
    if apart and (len(blocks) > numbers.size or len({(b.height, b.width) for b in blocks}) > 1):
        raise unsupported(path, "its planes are stored in uneven pieces")
    pixels = (_subblock_pixels if apart else _painted_pixels)(path, blocks, numbers)

    steps = {
        distance.get("Id", ""): step(1e6 * float(distance.findtext("Value") or 0), MICROMETRE)
        for distance in xml.iterfind("Metadata/Scaling/Items/Distance")
        if distance.get("Id") in ("Z", "Y", "X")
    }
    by_time = np.moveaxis(numbers, axes.index("T"), 0)
    steps["T"] = _time_step(path, xml, [blocks[planes.flat[0]] for planes in by_time])
    height, width, samples = pixels.shape[-3:]
    origin = {} if "M" in axes else field_origin(_centres(scene), height, width, steps)
    used = sorted({block.starts.get("C", 0) for block in blocks})
    names, colours = _channels(xml, used)
    colours = colours if samples == 1 else []
    return Image([pixels], axes + "YXS", (path,), steps, names, None, origin, colours)


def _is_mosaic(blocks: Sequence[Subblock]) -> bool:
    """Whether each plane has several numbered tiles, all of one size."""
    tiles = {tuple(block.starts.get(a, 0) for a in _LOOPS + "M") for block in blocks}
    planes = {tile[:-1] for tile in tiles}
    sizes = {(block.height, block.width) for block in blocks}
    return len(planes) < len(tiles) == len(blocks) and len(sizes) == 1


def _can_be_painted(block: Subblock) -> bool:
    # pylibCZIrw 6.1 unpacks 48-bit colour wrongly from this compression, and says nothing.
    spoilt = block.compression == ZSTD_WITH_HEADER and PIXEL_TYPES[block.pixel_type] == ("<u2", 3)
    return "Y" in block.starts and not spoilt


def _arranged(path: Path, blocks: Sequence[Subblock], axes: str) -> np.ndarray:
    """Which subblock is at each place. A scene may use only some of the channels and tiles."""
    places = []
    for letter in axes:
        starts = np.array([block.starts.get(letter, 0) for block in blocks])
        ranks = np.unique(starts, return_inverse=True)[1]
        places.append(starts - starts.min() if letter == "Z" else ranks)
    shape = [int(place.max()) + 1 for place in places]
    check_declared_size(path, shape, np.dtype(int))
    numbers = np.full(shape, MISSING)
    numbers[tuple(places)] = np.arange(len(blocks))
    return numbers


def _subblock_pixels(path: Path, blocks: list[Subblock], numbers: np.ndarray) -> Pixels:
    kind, samples = PIXEL_TYPES[blocks[0].pixel_type]
    shape = (blocks[0].height, blocks[0].width, samples)
    return plane_pixels(path, partial(_subblocks, path, blocks), numbers, shape, np.dtype(kind))


@contextmanager
def _subblocks(path: Path, blocks: list[Subblock]) -> Iterator[ReadPlane]:
    with path.open("rb") as file:
        yield lambda number, region: czi_subblocks.decoded(path, file, blocks[number])[region]


def _painted_pixels(path: Path, blocks: list[Subblock], numbers: np.ndarray) -> Pixels:
    """Planes as libCZI paints them, from one subblock or from pieces."""
    kind, samples = PIXEL_TYPES[blocks[0].pixel_type]
    corners = np.array([(block.starts["Y"], block.starts["X"]) for block in blocks])
    sizes = np.array([(block.height, block.width) for block in blocks])
    top, left = corners.min(axis=0).tolist()
    shape = (corners + sizes).max(axis=0) - (top, left)
    chunks = np.minimum(shape, np.maximum(sizes.max(axis=0), _LARGEST_CHUNK))
    opened = partial(_painted, path, blocks, top, left)
    return plane_pixels(
        path,
        opened,
        numbers,
        (*shape.tolist(), samples),
        np.dtype(kind),
        (*chunks.tolist(), samples),
    )


@contextmanager
def _painted(path: Path, blocks: list[Subblock], top: int, left: int) -> Iterator[ReadPlane]:
    from pylibCZIrw.czi import open_czi

    with open_czi(str(path)) as file:

        def read(number: int, region: Region) -> np.ndarray:
            starts, (height, width, _) = blocks[number].starts, extent(region)
            area = (left + region[1].start, top + region[0].start, width, height)
            plane = {letter: starts[letter] for letter in _LOOPS if letter in starts}
            blue_first = file.read(roi=area, plane=plane, scene=starts.get("S"))
            return blue_first[..., ::-1][..., region[2]]

        yield read


def _time_step(path: Path, xml: Element, firsts: Sequence[Subblock]) -> Step:
    """The mean interval between the time points' first planes, or else the planned one."""
    if len(firsts) < 2:
        return UNCALIBRATED
    start, end = (czi_subblocks.acquisition_time(path, firsts[n]) for n in (0, -1))
    measured = step((end - start) / (len(firsts) - 1), "s")
    planned = step(xml.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"), "s")
    return planned if measured == UNCALIBRATED else measured


def _centres(scene: Element | None) -> list[list[float]]:
    if scene is None:
        return []
    if centre := scene.findtext("CenterPosition"):
        return [[float(value) for value in centre.split(",")[:2]]]
    return [[float(p.get(a, "nan")) for a in "XY"] for p in scene.iterfind("Positions/Position")]


def _channels(xml: Element, used: Sequence[int]) -> tuple[list[str], list[str | None]]:
    described = dict(enumerate(xml.iterfind(f"{_DIMENSIONS}/Channels/Channel")))
    shown = dict(enumerate(xml.iterfind("Metadata/DisplaySetting/Channels/Channel")))
    names, colours = [], []
    for number in used:
        channel, display = (found.get(number, Element("")) for found in (described, shown))
        names.append(channel.get("Name", channel.get("Id", "")))
        code = display.findtext("Color") or channel.findtext("Color") or ""  # perhaps #AARRGGBB
        colours.append(
            known_colour("grey" if display.findtext("ColorMode") == "None" else code[-6:])
        )
    return names, colours
