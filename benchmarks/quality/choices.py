"""What `auto` chooses, against labels; the margins of its thresholds; and how well it mends.

python -m benchmarks.quality.choices [choices] [harm] [margins] [mends] [frames]

The real stacks' labels are model-labelled, by looking at the pictures.
"""

import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import numpy as np

import napari_multifocus as mf
from benchmarks.quality.alignment import INTERIOR, as_counts
from benchmarks.simulation import drawn, scenes, specimens
from benchmarks.tables import print_table
from napari_multifocus._diagnosis import choosing
from napari_multifocus._diagnosis.measurements import layers_of
from napari_multifocus._engine.alignment.track import RIGID
from napari_multifocus._engine.frames.light import LEAST_SKEW, MOST_SPREAD, skew, spread_along_z
from napari_multifocus._engine.settings import Settings
from napari_multifocus._transforms.warp import warp
from napari_multifocus.methods.surface.cues import CLEAR

# What should happen to each stack. A word with a question mark may or may not.
REAL = {
    "algae": "aligned", "pcb": "aligned", "fly": "aligned", "metal-bracket.tif": "aligned",
    "smear.tif": "aligned", "adipose-section.tif": "matched", "neurons-phase.tif": "aligned?",
    "hela-brightfield.tif": "unstained", "mouse-embryo-brightfield.tif": "unstained",
    "wing-disc.tif": "offered", "epithelium-timelapse.tif": "offered", "skeleton.tif": "aligned?",
    "microtubules.czi": "offered?", "worm-embryo-membranes.tif": "offered?", "nucleus.tif": "",
    "mitosis.tif": "", "neuron.tif": "", "nuclei-layers.tif": "", "root-nuclei.tif": "",
    "vesicles.tif": "", "centrioles.tif": "", "one-nucleus.tif": "", "pseudoscorpion.tif": "",
}  # fmt: skip
SIMULATED = dict.fromkeys(scenes.SCENES, "") | dict.fromkeys(specimens.LAYERED, "offered")
SIMULATED |= dict.fromkeys(specimens.OTHERS, "") | {"tilted-section": "offered?"}
SIMULATED |= {"unstained": "unstained", "culture": "unstained"}
DRAWN = {
    f"{kind} {seed}": {"layers": "offered", "clear-cells": "unstained"}.get(kind, "")
    for kind in drawn.KINDS
    for seed in range(5)
}
FAULTS = ["Creep", "Jitter", "Bright frame", "Part-dark frame", "Flicker", "Bump"]
FAULTS += ["Soft shade", "Settling"]


def binned(a: np.ndarray) -> np.ndarray:
    a = a[:, :, : a.shape[2] // 2 * 2, : a.shape[3] // 2 * 2]
    return (sum(a[:, :, y::2, x::2] / 4 for y in (0, 1) for x in (0, 1))).astype(a.dtype)


def dimmed(a: np.ndarray) -> np.ndarray:
    """To a quarter of the counts above the darkest, with the noise that thinning adds."""
    return a.min() + np.random.default_rng(0).binomial(a - a.min(), 0.25).astype(a.dtype)


VARIANTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "cropped": lambda a: a[:, :, : a.shape[2] * 3 // 4, a.shape[3] // 4 :],
    "binned": binned,
    "reversed": lambda a: a[:, ::-1],
    "dimmed": dimmed,
}


def cases() -> Iterator[tuple[str, str, mf.Stack, str]]:
    """A group, a name, a stack and its label. The variants have lost the files' metadata."""
    for name, label in REAL.items() if scenes.DATA.exists() else ():
        axes = "TZYX" if "timelapse" in name else None
        stack = mf.open_stack(scenes.DATA / "stacks" / name, axes=axes)
        yield "Real, as they are", name, stack, label
        data = np.asarray(stack.data[0] if axes else stack.data)
        data = np.moveaxis(data, 1, 0) if "C" in stack.axes else data[None]
        data = data[:, :, :1500, 3000:4800] if name == "algae" else data
        for variant, change in VARIANTS.items():
            yield f"Real, {variant}", name, mf.Stack(change(data), "CZYXS"[: data.ndim]), label
    for group, labels in (("Benchmark scenes", SIMULATED), ("Drawn at random", DRAWN)):
        for name, label in labels.items():
            data = scenes.load(name).stack
            yield group, name, mf.Stack(data, "ZYXS"[: data.ndim]), label


def chosen(stack: mf.Stack) -> set[str]:
    settings, notes = choosing.choose(stack, Settings())
    done = {
        "unstained": any(method.name == "unstained" for method in settings.methods),
        "aligned": settings.align,
        "matched": settings.match_brightness,
        "offered": any(note.kind == "layers" for note in notes),
    }
    return {word for word, is_so in done.items() if is_so}


def jolted(stack: np.ndarray) -> set[str]:
    """What happens to it as a time point that is not in the sample."""
    is_moved = (mf.fuse(stack, "max", align="jolts").transforms != np.eye(3)).any()
    return {"jolted"} if is_moved else set()


def choice_rows() -> Iterator[list[object]]:
    counts, wrong = Counter[str](), defaultdict(list)
    for group, name, stack, label in cases():
        counts[group] += 1
        found = chosen(stack) - {word[:-1] for word in label.split() if word[-1] == "?"}
        wanted = {word for word in label.split() if word[-1] != "?"}
        wrong[group] += [f"{name} {word}" for word in found - wanted]
        wrong[group] += [f"{name} not {word}" for word in wanted - found]
    for group, count in counts.items():
        yield [group, count, len(wrong[group]), "; ".join(wrong[group])]


def cuts(rng: np.random.Generator, count: int = 30) -> Iterator[np.ndarray]:
    """Of the real fluorescence that needs nothing: any crop, fewer planes, and coarser steps."""
    for group, name, stack, label in cases() if scenes.DATA.exists() else ():
        is_still = label.rstrip("?") in ("", "offered") and name != "pseudoscorpion.tif"
        for a in [*stack.data] * count if group == "Real, reversed" and is_still else ():
            sizes = [int(rng.uniform(min(48, most), most)) for most in a.shape[1:]]
            y, x = rng.integers(np.subtract(a.shape[1:], sizes) + 1)
            first, last = rng.integers(0, len(a) // 4 + 1, 2)
            step = rng.choice([1, 1, 2, 3]) if len(a) > 15 else 1
            yield a[first : len(a) - last : step, y : y + sizes[0], x : x + sizes[1]]


def harm_rows() -> Iterator[list[object]]:
    """Still stacks whose shapes can pass for a fault."""
    for name, stacks in {
        "Real fluorescence, cut at random": cuts(np.random.default_rng(105)),
        "A few beads in optical sections": map(drawn.beads, range(11000, 11300)),
        "Spheroids in optical sections": map(drawn.spheroid, range(10000, 10150)),
        "A flat sheet in coarse sections": map(drawn.thin_sheet, range(10000, 10300)),
    }.items():
        found = [chosen(mf.Stack(a, "ZYX")) - {"offered"} | jolted(a) for a in stacks]
        words = Counter(word for each in found for word in each)
        yield [name, len(found), sum(map(bool, found)), dict(words)]


def frame_rows() -> Iterator[list[object]]:
    """One odd frame in each real cut, the likelier in a plane the brighter that is."""
    rng, found = np.random.default_rng(106), defaultdict(list)
    for clean in cuts(rng):
        light = clean.mean((1, 2)) - clean.min()
        stack, odd = clean.copy(), rng.choice(len(clean), p=light / light.sum())
        stack[odd] = as_counts(clean[odd] * (gain := rng.choice([0.5, 1.4, 2])), clean.dtype)
        left = np.log(gain * mf.fuse(stack, "max", match_brightness="flicker").gains[odd])
        for planes in ("Any", "16 or more")[: 1 + (len(clean) >= 16)]:
            found[planes, gain].append(abs(left / np.log(gain)) < 1 / 3)
    for key, is_mended in sorted(found.items()):
        yield [*key, len(is_mended), sum(is_mended)]


def margin_rows() -> Iterator[list[object]]:
    """Each measure on both sides of its threshold, among the stacks that get as far as it."""
    limits = {
        "Share that reverses": CLEAR,
        "Unanimity on drift, in transmitted or reflected light": choosing.UNANIMOUS,
        "Rigidity of a creep, in optical sections": RIGID,
        "Roundness": choosing.MOST_ROUNDNESS,
        "Enclosure": choosing.LEAST_ENCLOSURE,
        "Share that is overlapped": choosing.LEAST_OVERLAP,
    }
    values = defaultdict(list)
    for group, _, stack, label in cases():
        if "?" in label or group.split()[-1] in VARIANTS:
            continue
        diagnosis = choosing.Diagnosis(stack, Settings(), 1)
        (sample,) = diagnosis.samples
        light = sample.light[0]
        if spread_along_z(light) < MOST_SPREAD and -LEAST_SKEW < skew(light) < choosing.MOST_SKEW:
            values["Share that reverses", label == "unstained"] += [choosing.reversing([sample], 0)]
        track, _, pixels, _ = diagnosis.trial(sample.region)
        if not track.glows and pixels:
            values[list(limits)[1], label == "aligned"] += [track.gain.unanimity]
        if not track.keeps_light:
            values[list(limits)[2], False] += [track.rigidity]
            if not group.startswith("Real"):  # whose own slant would add to it
                moved = next(spoilt(sample.window(0)[0], np.random.default_rng(0)))
                values[list(limits)[2], True] += [
                    diagnosis.trial(mf.Stack(moved, "ZYX")).track.rigidity
                ]
        if not track.keeps_light and (own := layers_of(sample.window(0))).sheet > 0.5:
            is_sheet, overlaps = label == "offered", own.overlap > choosing.LEAST_OVERLAP
            is_net = own.enclosure > choosing.LEAST_ENCLOSURE
            if overlaps and is_net:
                values["Roundness", not is_sheet] += [own.roundness]
            if own.roundness < choosing.MOST_ROUNDNESS:
                values["Enclosure", is_sheet] += [own.enclosure] * overlaps
                values["Share that is overlapped", is_sheet] += [own.overlap] * is_net
    for name, limit in limits.items():
        below, above = (values[name, side] or [np.nan] for side in (False, True))
        yield [name, *(f"{value:.3f}" for value in (max(below), limit, min(above)))]


def shifted(stack: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    planes, out = stack.reshape(*stack.shape[:3], -1), np.empty_like(stack)
    window = slice(0, stack.shape[1]), slice(0, stack.shape[2])
    for z, (y, x) in enumerate(shifts - shifts[len(stack) // 2]):
        matrix = np.array([[1, 0, y], [0, 1, x], [0, 0, 1]])
        into = np.moveaxis(out[z].reshape(planes.shape[1:]), -1, 0)
        warp(np.moveaxis(planes[z], -1, 0), (0, 0), matrix, window, into)
    return out


def spoilt(stack: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """With each of the `FAULTS` in turn."""
    count, odd = len(stack), rng.integers(1, len(stack) - 1)
    yield shifted(stack, np.outer(np.linspace(0, 6, count), [0.6, 0.8]))
    yield shifted(stack, rng.uniform(-2, 2, (count, 2)).cumsum(0))
    yield as_counts((stack.T * np.where(np.arange(count) == odd, 1.6, 1)).T, stack.dtype)
    dark = stack.copy()
    dark[odd, : stack.shape[1] // 3] //= 3
    yield dark
    gains = rng.uniform(0.92, 1.08, count)
    yield as_counts((stack.T * gains / gains.mean()).T, stack.dtype)
    yield shifted(stack, np.outer(np.arange(count) > 0.4 * count, [3, 2]))
    dark, rows = stack.copy(), np.linspace(-32, 48, stack.shape[1])
    dark[odd] = as_counts((stack[odd].T * (0.3 + 0.7 / (1 + np.exp(-rows)))).T, stack.dtype)
    yield dark
    yield shifted(stack, np.outer(14 * np.exp(-np.linspace(0, 2.5, count)), [0.8, 0.6]))


def mend_rows() -> Iterator[list[object]]:
    """The loss in dB against the clean stack."""
    names = [*scenes.SHARED, "oversampled", "jpeg", "confocal", "spots", "very-dim", "unstained"]
    names += [f"{k} {seed}" for k in drawn.KINDS if k != "layers" for seed in range(600, 608)]
    losses = []
    for seed, name in enumerate(names):
        scene, row = scenes.load(name), []
        clean = mf.fuse(scene.stack)
        for stack in (scene.stack, *spoilt(scene.stack, np.random.default_rng(seed))):
            images = (mf.fuse(stack, m).image for m in (clean.settings["method"], "auto"))
            row.append([scenes.psnr(scene.truth[INTERIOR], image[INTERIOR]) for image in images])
        losses.append(np.subtract(row[0], row[1:]))
    for fault, (before, after) in zip(FAULTS, np.transpose(losses, (1, 2, 0)), strict=True):
        left = [
            f"{names[n]}: {before[n]:.1f} → {after[n]:.1f}" for n in np.flatnonzero(after > 1.5)
        ]
        counts = (f"{np.sum(loss <= 1.5)} of {len(names)}" for loss in (before, after))
        yield [fault, f"{before.max():.1f}", *counts, "; ".join(left)]


def main() -> None:
    warnings.simplefilter("ignore", mf.FusionWarning)
    tables = {
        "choices": (["Stacks", "Tried", "Unlike the label", "Which"], choice_rows),
        "harm": (["Stacks", "Tried", "Changed", "How"], harm_rows),
        "margins": (["Measure", "Most below", "Threshold", "Least above"], margin_rows),
        "mends": (["Fault", "Worst loss", "Within 1.5 dB", "With auto", "Which not"], mend_rows),
        "frames": (["Planes", "Gain", "Tried", "Two thirds undone"], frame_rows),
    }
    for header, rows in map(tables.__getitem__, sys.argv[1:] or tables):
        print_table(header, rows())


if __name__ == "__main__":
    main()
