"""Zeiss CZI, through pylibCZIrw. The tiles of a mosaic are kept apart, along the axis M."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..._model import FusionError
from ..units import MICROMETRE, UNCALIBRATED
from . import czi_metadata, czi_subblocks
from .czi_subblocks import COMPRESSIONS, PIXEL_TYPES, ZSTD_WITH_HEADER, Subblock, decoded
from .gaps import MISSING, without_gaps
from .image import (
    Image,
    Pixels,
    Region,
    Scene,
    check_compression,
    check_plane_count,
    stamp,
    unsupported,
)
from .planes import ReadPlane, plane_pixels
from .stage import tile_heights

_LOOPS = "BVHIRTCZ"
_AIRYSCAN_ELEMENTS = 32  # which one channel has along H, where the next has their sum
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
    phases = Counter(c for c, _ in {(b.starts.get("C"), b.starts.get("H")) for b in blocks})
    if min(phases.values()) == 1 and max(phases.values()) >= _AIRYSCAN_ELEMENTS:
        raise FusionError(
            f"'{path}' holds raw Airyscan data, with a picture for each element of the detector. "
            "Run Airyscan Processing on it in ZEN, and open the result."
        )
    axes = _LOOPS + "M" * _is_mosaic(blocks)
    largest = max(block.height * block.width for block in blocks)
    check_compression(path, largest, stamp(path)[0])
    numbers, planes = _arranged(path, blocks, axes), _planes(blocks)
    partial_planes = [] if "M" in axes else _lacking_pieces(blocks, planes)
    numbers[np.isin(numbers, partial_planes)] = MISSING
    numbers = without_gaps(path, numbers, axes, repeat=not partial_planes)
    apart = "M" in axes or not all(map(_can_be_painted, blocks))
    in_pieces = "M" not in axes and len(blocks) > len(planes)
    if apart and (in_pieces or len({(b.height, b.width) for b in blocks}) > 1):
        raise unsupported(path, "its planes are stored in uneven pieces")
    pixels = _pixels(path, blocks, numbers, apart)

    steps = czi_metadata.pixel_steps(xml)
    by_time = np.moveaxis(numbers, axes.index("T"), 0)
    steps["T"] = czi_metadata.time_step(path, xml, [blocks[planes.flat[0]] for planes in by_time])
    samples = pixels.shape[-1]
    stacks = numbers.reshape(-1, *numbers.shape[axes.index("Z") :])
    stack = max(stacks[:16], key=lambda planes: len(np.unique(planes)))  # a channel may have one
    focus = [czi_subblocks.stage_position(path, blocks[np.ravel(stack[z])[0]])[2] for z in (0, -1)]
    steps["Z"] = czi_metadata.z_step(xml, steps.get("Z", UNCALIBRATED), focus)
    first = stack[0] if "M" in axes else next(plane for plane in planes if stack[0] in plane)
    pieces = [blocks[number] for number in first]
    stage = np.array([czi_subblocks.stage_position(path, piece) for piece in pieces])
    origin, offsets, heights = czi_metadata.origin(pieces, stage, scene, steps), [], []
    if "M" in axes:
        offsets = np.subtract([piece.corner for piece in pieces], pieces[0].corner).tolist()
        heights = tile_heights(stage[:, 2]) if steps["Z"][1] else []
    elif not apart:
        top_left = np.min([block.corner for block in blocks], axis=0)
        origin = czi_metadata.moved(origin, top_left - pieces[0].corner, steps)
    if np.isfinite(focus[0]):
        origin["Z"] = (focus[0], MICROMETRE)
    czi_metadata.compare_with_plan(path, xml, dict(zip(axes, numbers.shape, strict=True)), blocks)
    used = sorted({block.starts.get("C", 0) for block in blocks})
    names, colours, optics = czi_metadata.channels(xml, used)
    colours = colours if samples == 1 else []
    described = steps, names, None, origin, colours, offsets, heights
    return Image([pixels], axes + "YXS", (path,), *described, optics=optics)


def _planes(blocks: Sequence[Subblock]) -> list[list[int]]:
    """The numbers of each plane's subblocks, in the order of M."""
    planes = defaultdict(list)
    for number, block in sorted(enumerate(blocks), key=lambda each: each[1].starts.get("M", 0)):
        planes[tuple(block.starts.get(letter, 0) for letter in _LOOPS)].append(number)
    return [planes[place] for place in sorted(planes)]


def _lacking_pieces(blocks: Sequence[Subblock], planes: list[list[int]]) -> list[int]:
    """The subblocks of the planes that leave bare a place where the fullest has a piece."""
    boxes = np.array([(*block.corner, block.height, block.width) for block in blocks])
    fullest = boxes[max(planes, key=lambda plane: boxes[plane, 2:].prod(axis=1).sum())]
    lacking = []
    for plane in planes:
        if not np.array_equal(boxes[plane], fullest):
            starts, ends = boxes[plane, :2], boxes[plane, :2] + boxes[plane, 2:]
            centres = fullest[:, :2] + fullest[:, 2:] // 2
            if not all(((starts <= at) & (at < ends)).all(axis=1).any() for at in centres):
                lacking += plane
    return lacking


def _tile_numbers(path: Path, blocks: Sequence[Subblock]) -> np.ndarray:
    """M counts only within a plane, so a tile is known by its place, give or take a little."""
    from scipy.spatial import KDTree

    planes, corners = _planes(blocks), np.array([block.corner for block in blocks])
    places = corners[max(planes, key=len)]
    if len(np.unique(places, axis=0)) < len(places):
        return np.array([block.starts.get("M", 0) for block in blocks])
    distances, tiles = KDTree(places).query(corners)
    astray = distances.max() > min(blocks[0].height, blocks[0].width) / 4
    if astray or any(len(set(tiles[plane])) < len(plane) for plane in planes):
        raise unsupported(path, "its tiles lie in other places from one plane to the next")
    return np.asarray(tiles)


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
        starts = _tile_numbers(path, blocks) if letter == "M" else starts
        ranks = np.unique(starts, return_inverse=True)[1]
        places.append(starts - starts.min() if letter == "Z" else ranks)
    shape = [int(place.max()) + 1 for place in places]
    check_plane_count(path, math.prod(shape))
    numbers = np.full(shape, MISSING)
    numbers[tuple(places)] = np.arange(len(blocks))
    return numbers


def _pixels(path: Path, blocks: list[Subblock], numbers: np.ndarray, apart: bool) -> Pixels:
    """Each subblock `apart`; or planes as libCZI paints them, from one subblock or from pieces."""
    kind, samples = PIXEL_TYPES[blocks[0].pixel_type]
    sizes = np.array([(block.height, block.width) for block in blocks])
    shape, opened = sizes[0], partial(_subblocks, path, blocks)
    if not apart:
        corners = np.array([block.corner for block in blocks])
        top, left = corners.min(axis=0).tolist()
        shape = (corners + sizes).max(axis=0) - (top, left)
        opened = partial(_painted, path, blocks, top, left)
    chunks = *np.minimum(shape, np.maximum(sizes.max(axis=0), _LARGEST_CHUNK)).tolist(), samples
    return plane_pixels(path, opened, numbers, (*shape.tolist(), samples), np.dtype(kind), chunks)


@contextmanager
def _subblocks(path: Path, blocks: list[Subblock]) -> Iterator[ReadPlane]:
    with path.open("rb") as file:
        yield lambda n, region, out: np.copyto(out, decoded(path, file, blocks[n])[region])


@contextmanager
def _painted(path: Path, blocks: list[Subblock], top: int, left: int) -> Iterator[ReadPlane]:
    from pylibCZIrw.czi import open_czi

    with open_czi(str(path)) as file:

        def read(number: int, region: Region, out: np.ndarray) -> None:
            starts, (height, width, _) = blocks[number].starts, out.shape
            area = (left + region[1].start, top + region[0].start, width, height)
            plane = {letter: starts[letter] for letter in _LOOPS if letter in starts}
            blue_first = file.read(roi=area, plane=plane, scene=starts.get("S"))
            out[...] = blue_first[..., ::-1][..., region[2]]

        yield read
