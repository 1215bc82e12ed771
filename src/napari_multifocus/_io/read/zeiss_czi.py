"""Zeiss CZI, through pylibCZIrw. The tiles of a mosaic are kept apart, along the axis M."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from . import czi_metadata, czi_subblocks
from .czi_subblocks import COMPRESSIONS, PIXEL_TYPES, ZSTD_WITH_HEADER, Subblock
from .gaps import MISSING, without_gaps
from .image import Image, Pixels, Region, Scene, check_declared_size, extent, unsupported
from .planes import ReadPlane, plane_pixels
from .stage import field_origin

_LOOPS = "BVHIRTCZ"
_LARGEST_CHUNK = 4096  # pixels a side, of a plane that is put together from pieces


def scenes(path: Path) -> list[Scene]:
    from pylibCZIrw.czi import open_czi

    by_scene = defaultdict(list)
    for block in czi_subblocks.directory(path):
        by_scene[block.starts.get("S", 0)].append(block)
    with open_czi(str(path)) as file:
        xml = ElementTree.fromstring(file.raw_metadata)
    described = czi_metadata.scenes(xml)
    names = czi_metadata.scene_names(path, described)
    wells = czi_metadata.wells(xml, described)
    return [
        Scene(
            names.get(n, f"Image:{n}"),
            partial(_image, path, blocks, xml, described.get(n)),
            well=wells.get(n),
        )
        for n, blocks in sorted(by_scene.items())
    ]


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

    steps = czi_metadata.pixel_steps(xml)
    by_time = np.moveaxis(numbers, axes.index("T"), 0)
    steps["T"] = czi_metadata.time_step(path, xml, [blocks[planes.flat[0]] for planes in by_time])
    height, width, samples = pixels.shape[-3:]
    if "M" in axes:
        tiles = [blocks[number] for number in numbers.reshape(-1, numbers.shape[-1])[0]]
        origin, offsets = czi_metadata.mosaic_places(tiles, scene, steps)
    else:
        origin, offsets = field_origin(czi_metadata.centres(scene), height, width, steps), []
    czi_metadata.compare_with_plan(path, xml, dict(zip(axes, numbers.shape, strict=True)), blocks)
    used = sorted({block.starts.get("C", 0) for block in blocks})
    names, colours = czi_metadata.channels(xml, used)
    colours = colours if samples == 1 else []
    return Image([pixels], axes + "YXS", (path,), steps, names, None, origin, colours, offsets)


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
