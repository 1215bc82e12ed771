"""The default method in plain numpy and scipy, one function for each step of its manual page.

Try a change here first, score it with the benchmark `sensitivity`, and then bring `_kernels` into
line: the tests hold the two together. This is far slower than they are.

Level 0 has one cell for each 2 x 2 pixels, and each further level half the resolution of the one
before. Pixels are (C, Z, Y, X), with one channel or the three of RGB. Curves are (Z, Y, X).
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array
from scipy import ndimage

from ..._transforms.colour import grey
from .._tile import Fused
from . import parameters as p
from .filters import around, at, corners, correlate, detail_of, expand, over_an_area, reduce, smooth
from .occlusion import hidden_from, uncovered, visibility


class Curves(NamedTuple):
    """One level's `focus`, which is 1 at each cell's sharpest plane, and signal-to-noise ratio."""

    focus: Array
    snr: Array


class Surroundings(NamedTuple):
    """At the coarsest level: the `focus` of fine detail all around, its `trust`, and its peak.

    `witnesses` is a curve like `focus` in which each cell has one voice, however strong it is.
    """

    focus: Array
    trust: Array
    evidence: Array
    witnesses: Array


def fuse(
    stack: Array, *, levels: int = 4, smoothing: float = 1.0, prefer: str = "contrast"
) -> Fused:
    """What `adaptive` gives for one ZYX or ZYXS (RGB) array without missing or outliers."""
    stack = np.asarray(stack)
    counts = (stack[None] if stack.ndim == 3 else np.moveaxis(stack, -1, 0)).astype(float)
    low, step, least_noise = 0.0, 1.0, p.COUNT_NOISE
    if stack.dtype.kind == "f" or stack.dtype.itemsize > 2:
        low, step, least_noise = counts.min(), (np.ptp(counts) or 1) / 65535, p.FLOAT_NOISE
    rows, columns = stack.shape[1:3]
    pixels = np.pad(
        (counts - low) / step, [(0, 0), (0, 0), (0, rows % 2), (0, columns % 2)], "edge"
    )

    pyramid = gaussian_pyramid(pixels, levels)
    energy = detail_energy(pyramid)
    noise = noise_energy(pixels, energy, least_noise)
    brightness = grey(pyramid[1])
    visible = visibility(lambda: energy[0], noise[0], brightness, brightness.max(0), prefer)
    energy = energy if visible is None else hidden_from(energy, noise, visible)
    wide = surroundings(reduce(energy[0], levels - 1), noise[-1])
    curves = focus_curves(without_fringes(energy, noise, wide), noise, wide, visible)
    raw, evidence = peaks(curves[0], energy[0], noise[0])
    height = vote(raw, evidence, at(grey(pixels)[:, ::2, ::2], np.rint(raw)), noise[0])
    decision = decide(raw, height, evidence, curves[2])
    trust = confidence(raw, height, evidence, noise[0], curves)
    height, decision = without_islands(height, decision, trust, wide, levels - 1)
    if visible is not None:
        height, decision = uncovered(height, decision, raw, visible)

    weights = plane_weights(curves[0], p.STEEPNESS[0], p.EVEN_BELOW)
    blend, detail, below = blend_fine_bands(pixels, pyramid[1], weights)
    second = second_layer(reduce(energy[0], levels - 1), noise[-1], levels, visible)
    rest = expand(blend_coarse_bands(pyramid, energy, curves, *second), below)
    image = detail + expand(rest + lost_contrast(halve(detail) + below, weights, curves[0]), detail)
    image -= grain(blend - pixels.mean(1), weights, smoothing * noise[0])
    image = hold_in_range(image, pixels)
    if prefer == "contrast":
        image = with_spots(image, pixels, noise[0])
    image = image[:, :rows, :columns] * step + low

    image = (image if stack.dtype.kind == "f" else np.rint(image)).astype(stack.dtype)
    maps = decision.astype(np.uint16), height.astype(np.float32), trust.astype(np.float32)
    image = image[0] if stack.ndim == 3 else np.moveaxis(image, 0, -1)
    return Fused(image, *(m.repeat(2, 0).repeat(2, 1)[:rows, :columns] for m in maps))


def halve(pixels: Array) -> Array:
    """The mean of each cell. A pixel far from the other three came through no lens, and is cut."""
    a, b, c, d = np.sort(corners(pixels), axis=0)
    above = np.clip(3 * (d - c - p.SPIKE_RANGES * (c - a)), 0, d - c)
    below = np.clip(3 * (b - a - p.SPIKE_RANGES * (d - b)), 0, b - a)
    return (a + b + c + d - (1 - p.SPIKE_KEPT) * (above - below)) / 4


def gaussian_pyramid(pixels: Array, levels: int) -> list[Array]:
    return [reduce(halve(pixels), level) for level in range(levels)]


def detail_energy(pyramid: list[Array]) -> list[Array]:
    """Step 1. Finer levels hand theirs down, so that a blurred object's rings never outweigh it.

    Blur only moves light about, so a plane that is brighter than the rest over a wide area is a
    confocal section through something. That counts a little, even without any texture.
    """
    energy = [smooth(detail_of(grey(pyramid[0])) ** 2)]
    for level, guide in enumerate(map(grey, pyramid[1:]), 1):
        own = (
            detail_of(guide) ** 2 + p.BRIGHTNESS_ENERGY * np.maximum(guide - guide.mean(0), 0) ** 2
        )
        energy.append(reduce(energy[-1]) + p.at_level(p.OWN_ENERGY, level) * own)
    return energy


def noise_energy(pixels: Array, energy: list[Array], least_variance: float) -> list[Array]:
    """Step 2. The blurred planes' finest detail is noise, as measured over the coarsest cells.

    In a short stack even they hold some detail, so checker samples, nearly pure noise, cap it. But
    demosaicing and JPEG smooth those away, so the cap holds only as far as one plane stands out.
    """
    a, b, c, d = corners(pixels)
    across, spike = a - b - c + d, np.abs(a + b + c + d - 4 * halve(pixels))
    checker = grey(across - np.clip(across, -spike, spike))[:, ::4, ::4] / 2
    checker = smooth(reduce(checker**2, len(energy) - 3), side=1 / 4)
    cap = np.quantile(checker, 0.25, 0, method="lower") * p.CHECKER_CAP * p.NOISE_GAIN
    fine, least = reduce(energy[0], len(energy) - 1), least_variance * p.NOISE_GAIN
    blurred = np.maximum(np.quantile(fine, 0.25, 0, method="lower"), least)
    unfocused = np.minimum(p.STANDS_OUT * blurred / (fine.max(0) + least), 1) ** 4
    noise = [np.clip(cap, np.maximum(blurred * unfocused, least), blurred)]
    for finer in energy[-2::-1]:
        noise.insert(0, expand(noise[0], finer))
    return noise


def surroundings(fine: Array, noise: Array) -> Surroundings:
    """Step 3. Where the fine detail all around is in focus. It is trusted if it has one depth."""
    own = cell_evidence(fine, noise)
    wide, peak = smooth(own, 3), own.max(0)
    evidence = wide.max(0)
    focus = wide / (evidence + 1e-9)
    depths = smooth((peak / (peak + p.WITNESS_FROM)) ** 2 * (own / (peak + 1e-9)) ** 4, 3)
    elsewhere = (depths * (1 - focus) ** 8).sum(0) / (depths.sum(0) + 1e-9)
    trust = evidence / (evidence + p.TRUSTED_FROM * len(fine))
    trust /= 1 + (elsewhere / p.TWO_DEPTHS_FROM) ** 2
    return Surroundings(focus, trust, evidence, depths / (depths.max(0) + 1e-9))


def cell_evidence(fine: Array, noise: Array) -> Array:
    common = np.maximum(p.COMMON_SHARE * fine.min(0), (1 + p.CHANCE_AROUND) * noise)
    return np.maximum(fine - common, 0) / noise


def without_fringes(energy: list[Array], noise: list[Array], wide: Surroundings) -> list[Array]:
    """Step 4. Coarse detail in a plane where nothing fine is in focus is a fringe or a glow."""
    kept, out = 1 - wide.trust * (1 - wide.focus) ** 4, list[Array]()
    for level in range(len(energy) - 1, 0, -1):
        fine = reduce(energy[0], level)
        coarse = energy[level] - fine
        out.insert(0, fine + np.maximum(coarse * kept, np.minimum(coarse, noise[level])))
        kept = expand(kept, energy[level - 1])
    return [energy[0], *out]


def focus_curves(
    energy: list[Array], noise: list[Array], wide: Surroundings, visible: Array | None = None
) -> list[Curves]:
    """Step 5. Each level borrows the coarser one's curve as far as it lacks evidence of its own."""
    glare, curves = p.GLARE_SHARE * wide.trust * wide.evidence, list[Curves]()
    for level, (own, floor) in reversed(list(enumerate(zip(energy, noise, strict=True)))):
        evidence = np.maximum(own - np.maximum(p.COMMON_SHARE * own.min(0), floor), 0) / floor
        snr = peak = evidence.max(0)
        if curves:
            glare, snr = expand(glare, own), peak + p.BORROWED_SNR * expand(curves[0].snr, own)
            half = p.at_level(p.BORROW_HALVED_AT, level) + glare
            share = p.at_level(p.BORROW_MOST, level) * half / (half + peak)
            borrowed = (p.at_level(p.BORROW_ALWAYS, level) + share) * expand(curves[0].focus, own)
        else:
            borrowed = p.AROUND_SHARE * wide.trust * wide.focus
        focus = smooth_along_z(evidence / (peak + p.HALF_CURVE_AT + glare) + borrowed, snr) + 1e-6
        if visible is not None and level:
            focus *= reduce(visible, level) ** 4 + 1e-6
        curves.insert(0, Curves(focus / focus.max(0), snr))
    return curves


def smooth_along_z(focus: Array, snr: Array) -> Array:
    side = p.SMOOTH_Z_BELOW / (3 * (p.SMOOTH_Z_BELOW + snr))
    return focus + side * ndimage.correlate1d(focus, [1, -2, 1], 0, mode="nearest")


def peaks(curves: Curves, energy: Array, noise: Array) -> tuple[Array, Array]:
    """Step 6. Each cell's raw height, from a parabola through fourth roots, and its evidence."""
    best, last = curves.focus.argmax(0), len(energy) - 1
    below, above = (at(curves.focus, np.clip(best + way, 0, last)) ** 0.25 for way in (-1, 1))
    shift = np.clip((above - below) / 2 / np.maximum(2 - below - above, 1e-4), -0.499, 0.499)
    return best + shift * (best > 0) * (best < last), np.maximum(at(energy, best) / noise - 1, 0)


def vote(height: Array, evidence: Array, brightness: Array, noise: Array) -> Array:
    """Step 7. Each cell takes the height that it and eight others object to least.

    A strong edge is seen well beyond its object. So a voter counts for less the stronger the edges
    around it, and for more the more it looks like the cell. The winner is averaged with opposite
    pairs of voters on its surface, which evens out noise and keeps both slopes and steps.
    """
    near = over_an_area(evidence, 1)
    weight = (evidence / (evidence + p.VOTE_FROM)) ** 2 / (1 + near / p.EDGE_HALVES_VOTE) + 1e-4
    hold = p.HOLD_MOST * (evidence / (evidence + p.HOLD_FROM + p.HOLD_NEAR * near)) ** 4
    for spacing in p.VOTE_SPACINGS:
        heights, weights, looks = (around(a, spacing) for a in (height, weight, brightness))
        votes = weights / (1 + (looks - brightness) ** 2 * p.NOISE_GAIN / p.SAME_BRIGHTNESS / noise)
        votes[4] += hold * votes.sum(0)
        objections = np.zeros_like(votes)
        for i, k in combinations(range(9), 2):
            apart = np.minimum(np.abs(heights[i] - heights[k]), 2 * p.SAME_SURFACE)
            objections[[i, k]] += votes[[k, i]] * apart
        winner, weight = (at(a, objections.argmin(0)) for a in (heights, weights))
        on_surface = np.abs(heights - winner) <= p.SAME_SURFACE
        paired = (on_surface & on_surface[::-1]) & (np.arange(9) != 4)[:, None, None]
        count = 1 + on_surface[4] * evidence / p.OWN_HEIGHT_FROM + paired.sum(0)
        height = winner + (paired * (heights - winner)).sum(0) / count
    return height


def decide(raw: Array, height: Array, evidence: Array, level_2: Curves) -> Array:
    """Step 8. The plane to take pixels from: the raw one, refined by `height` where that agrees.

    Where the vote overrules a strong edge, the decision stays with the edge, in whose plane the
    ground is blurred but free of its halo. Choosing by noise would pick the noisiest plane, and
    choosing by a brighter thing's glare would draw a ring. In both cases level 2 chooses instead.
    """
    y, x = np.indices(raw.shape)
    places = (y + 0.5) / 4 - 0.5, (x + 0.5) / 4 - 0.5
    wide = [ndimage.map_coordinates(f, places, order=1, mode="nearest") for f in level_2.focus]
    clear = evidence + 1 > p.GLARE * level_2.snr[y // 4, x // 4]
    strong = over_an_area(evidence, 1) > p.WEAK_EVIDENCE
    chosen = np.where(strong & clear, raw, np.argmax(wide, 0))
    return np.rint(np.where(clear & (np.abs(height - chosen) < p.SAME_SURFACE), height, chosen))


def confidence(
    raw: Array, height: Array, evidence: Array, noise: Array, curves: list[Curves]
) -> Array:
    """Step 9. The evidence of a cell, its area or level 2, less the doubt from a step nearby."""
    wide = np.maximum(curves[2].snr - p.CHANCE_AT_LEVEL_2, 0)
    coarse = p.MOST_FROM_LEVEL_2 * wide / (wide + p.HALF_FROM_LEVEL_2_AT)
    depth = (curves[2].focus ** 2).sum(0) * wide / (wide + p.DEPTH_KNOWN_FROM)
    per_plane = p.USUAL_DEPTH / np.maximum(depth, p.USUAL_DEPTH)
    coarse, per_plane = expand(expand(np.array([coarse, per_plane]), curves[1].snr), raw)
    discount = np.minimum(noise / (p.CONFIDENT_NOISE * p.NOISE_GAIN), 1)
    evidence = np.maximum((evidence + 1) * discount - 1, 0)

    agreeing = 1.0 * (np.abs(height - raw) * per_plane < p.SAME_SURFACE)
    sharp = smooth(evidence * agreeing, 2) - p.CHANCE_IN_A_CELL
    dim = over_an_area(np.minimum(evidence, p.MOST_FROM_ONE_CELL), 2) - p.CHANCE_IN_AN_AREA
    clear = np.max([sharp, p.AREA_GAIN * dim * smooth(agreeing, 2) ** 4, coarse], 0)

    jumps = np.minimum(np.abs(raw - smooth(raw)) * per_plane, p.LARGEST_JUMP)
    roughness = over_an_area(jumps * evidence / (evidence + p.JUMP_BELIEVED_AT), 4)
    roughness += p.BEND_WEIGHT * per_plane * smooth(np.abs(height - smooth(height)))
    return clear / (clear + p.HALF_CONFIDENT_AT) / (1 + (roughness / p.HALVED_BY_ROUGHNESS) ** 2)


def without_islands(
    height: Array, decision: Array, trust: Array, wide: Surroundings, level: int
) -> tuple[Array, Array]:
    """Step 10. An unsure place at a depth where nothing around it is in focus takes theirs."""
    planes, size = np.arange(len(wide.focus)), 2**level
    near = np.abs(planes[:, None, None] - wide.focus.argmax(0)) < len(planes) / 4 + 1
    weights = wide.focus**4 * near
    depth = np.tensordot(planes, weights, 1) / (weights.sum(0) + 1e-9)
    maps = np.array([depth * wide.evidence, wide.evidence])
    for halvings in reversed(range(level)):
        maps = expand(maps, height[:: 2**halvings, :: 2**halvings])
    y, x = np.indices(height.shape) // size
    at_height = np.rint(height).astype(int), y, x
    unlikely = (wide.focus[at_height] < p.ISLAND_FOCUS) & (
        wide.witnesses[at_height] < p.ISLAND_WITNESSES
    )
    island = unlikely & (trust < p.ISLAND_BELOW) & (maps[1] > p.TRUSTED_FROM * len(planes))
    theirs = maps[0] / (maps[1] + 1e-9)
    plane = np.rint(theirs).astype(int)  # which may be a dropped frame between two good ones
    shown = (wide.trust[y, x] > 0.5) & (wide.focus[plane, y, x] >= p.ISLAND_FOCUS)
    decision = np.where(island & shown, plane, decision)
    return np.where(island, theirs, height), decision


def plane_weights(curves: Curves, steepness: float, even_below: float) -> Array:
    """Step 11. Planes near focus share the weight, and all planes do where there is only noise."""
    steepness += p.STEEPER_WITHOUT_NOISE * curves.snr / (curves.snr + p.NOISELESS_FROM)
    near = np.maximum(1 - steepness * (1 - curves.focus), 0)
    weights = near**2 + even_below / (2 * (curves.snr + 1e-6))
    return weights / weights.sum(0)


def blend_fine_bands(pixels: Array, level_1: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The blend of the pixels; its two finest bands; and at level 0, what lies below them."""
    blend = (expand(weights, pixels) * pixels).sum(1)
    below = (weights * expand(level_1, weights)).sum(1)
    return blend, blend - expand(below, pixels), below


def blend_coarse_bands(
    pyramid: list[Array], energy: list[Array], curves: list[Curves], second: Array, share: Array
) -> Array:
    """At level 1: the base and the other Laplacian bands, each blended by its level's curves."""
    base = plane_weights(curves[-1], p.BASE_STEEPNESS, p.BASE_EVEN_BELOW) + 1e-9
    base *= ~dropped_frames(grey(pyramid[-1]), reduce(energy[0], len(energy) - 1))
    image = (base * pyramid[-1]).sum(1) / base.sum(0)
    low = (second * pyramid[-1]).sum(1)
    for level in range(len(pyramid) - 2, 0, -1):
        weights = plane_weights(curves[level], p.at_level(p.STEEPNESS, level), p.EVEN_BELOW)
        band = (weights * (pyramid[level] - expand(pyramid[level + 1], weights))).sum(1)
        y, x = np.indices(band.shape[1:]) // 2
        other = (second[:, y, x] * pyramid[level]).sum(1)
        second, share = expand(second, band), expand(share, band)
        image = expand(image, band) + band + share * lacking(band, other - expand(low, band))
        low = other
    return image


def second_layer(
    fine: Array, noise: Array, levels: int, visible: Array | None
) -> tuple[Array, Array]:
    """The weights of the planes where fine detail peaks again past a valley, and how surely."""
    own = cell_evidence(fine, noise)
    if visible is not None:
        own *= reduce(visible, levels - 1).min(0) ** 4 >= p.SECOND_IF_SHOWN
    beyond, valley = np.arange(len(fine))[:, None, None] - own.argmax(0), np.full(own.shape, np.inf)
    for way in (1, -1):  # a valley is two planes wide, since one may be a dropped or shaken frame
        pairs = np.where(way * beyond > 0, np.maximum(own, np.roll(own, way, 0)), np.inf)
        valley = np.minimum(valley, np.minimum.accumulate(pairs[::way])[::way])
    rise = np.maximum(own - p.SECOND_OVER_VALLEY * valley, 0)
    top, half = rise.max(0), p.SECOND_FROM + p.SECOND_SHARE * own.max(0)
    return (rise + 1e-4) / (rise + 1e-4).sum(0), top**2 / (top**2 + half**2)


def lacking(band: Array, other: Array) -> Array:
    """What a band lacks of another layer, whose planes give `other`.

    Each holds its own layer and a share of the other one, which blur has `left`, or reversed.
    """
    shared, energy = (smooth((band * each).sum(0), 2) for each in (other, band))
    left = np.clip(shared / (energy + 1e-3), -1, 1)
    return (other - left * band) / (1 + np.abs(left))


def dropped_frames(brightness: Array, energy: Array) -> Array:
    """Where a plane is far darker than the rest, and has no detail that would explain it."""
    usual, usual_energy = (np.sort(a, axis=0)[len(a) // 2] for a in (brightness, energy))
    dark = usual - brightness > p.DROPPED_DARKER * (brightness.max(0) - usual)
    return dark & (energy <= p.DROPPED_ENERGY * usual_energy) & (len(brightness) > 2)


def lost_contrast(blend: Array, weights: Array, curves: Curves) -> Array:
    """Step 12. What each cell takes back from its neighbours, as far as blurred planes were used.

    One's gain is the other's loss, so a spot keeps its total, which an unsharp mask would not.
    """
    trust = curves.snr / (curves.snr + p.CONTRAST_FROM_SNR)
    blur = p.CONTRAST_GAIN * trust * (1 - (weights * curves.focus).sum(0))
    flows = (blend - around(blend, 1)) * (blur + around(blur, 1))[:, None] / 2
    return np.tensordot(np.outer([1, 2, 1], [1, 2, 1]).ravel() / 16, flows, 1)


def grain(beyond_mean: Array, weights: Array, noise: Array) -> Array:
    """Step 13. The finest band of the blend less the mean plane, as far as it is only noise."""
    coarse = correlate(beyond_mean, np.array([-1, 1, 8, 8, 1, -1]) / 16, -1)[..., ::2, ::2]
    finest = beyond_mean - expand(coarse, beyond_mean, (-9, -27, 67, 225, 225, 67, -27, -9))
    scatter = (weights**2).sum(0) - 1 / len(weights) + 1e-3  # the mean's share of the noise cancels
    expected = (p.GRAIN_MARGIN * scatter * noise / p.NOISE_GAIN) ** 2
    found = smooth(np.mean(corners(grey(finest) ** 2), 0)) ** 2
    return finest * expand(expected / (expected + found + 1e-30), finest)


def hold_in_range(image: Array, pixels: Array) -> Array:
    """Step 14. No pixel is darker or brighter than it is in some plane."""
    return np.clip(image, pixels.min(1), pixels.max(1))


def with_spots(image: Array, pixels: Array, noise: Array) -> Array:
    """Step 15. A small bright spot comes back in full, even beside one at another depth."""
    greatest, top, bottom = pixels.max(1), grey(pixels.max(1)), grey(pixels.min(1))
    far, near = around(top, 2), around(top, 1)
    ring = ((far[:4] + far[:4:-1]) / 2).max(0)
    rise = np.minimum(top - ring, (near[1::2].mean(0) - ring) / p.SPOT_SHOULDER)
    chance = p.SPOT_NOISE * expand(np.sqrt(noise / p.NOISE_GAIN), top)
    needed = chance + p.SPOT_SHARE * (top - bottom)
    return image + np.clip(rise / needed - 1, 0, 1) * (greatest - image)
