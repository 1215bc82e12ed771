"""The report's two files, from what the results have saved."""

import base64
import csv
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..._figures.composite import composite, shared_limits, to_bytes
from ..._figures.figure import looks_of
from ..._figures.methods_text import methods_text
from ..._io.opening import file_scenes, levels_of, record_of
from ..._io.write.atomic import replacing
from ..._model import Fusion, FusionError, Note
from ..._model.arrays import in_memory
from ..._model.errors import warn
from ..._model.labels import ROWS
from ..._model.tables import write_csv
from .checks import FIGURES, figures_in

_FLAGS = (
    *("failed", "empty", "out-of-focus", "stops-short", "saturated", "drift", "unaligned"),
    *("odd-frame", "flicker", "unrelated", "unmatched-tiles", "failed-tile"),
)
_STARTS = {
    ".html": b'<!DOCTYPE html>\n<meta name="generator" content="napari-multifocus report">',
    ".csv": b"input,output,well,field,status,flags,plate,plane,confidence,sharpness,",
}
_THUMBNAIL = 96  # pixels a side
_FEWEST_ALIKE = 5
_FLAT, _SOFT, _BLURRED = 0.45, 0.8, 0.4  # confidence, sharpness and both, against the usual


@dataclass(frozen=True)
class Entry:
    """One stack. Its `files` are its result, or one for each channel. `well` is like "B02"."""

    input: str
    files: Sequence[Path]
    status: str
    message: str = ""
    well: str = ""
    field: int | str | None = None
    plate: str = ""
    notes: Sequence[Note] = ()


def write_report(entries: Sequence[Entry], folder: Path) -> tuple[Path, int]:
    """Gives the page's path, and how many stacks are flagged. An earlier report's others stay."""
    from jinja2 import Environment

    stems = (folder / ("report" if n == 1 else f"report_{n}") for n in count(1))
    stem = next(s for s in stems if all(_is_ours(s.with_suffix(ending)) for ending in _STARTS))
    if stem.name != "report":
        warn(f"Another file has the report's name, and is kept. The report is {stem.name}.html.")
    stacks = [_Stack(entry) for entry in [*entries, *_earlier(stem.with_suffix(".csv"), entries)]]
    _compare(stacks)
    rows = [stack.row() for stack in stacks]
    limits = shared_limits(pair for stack in stacks for pair in stack.limits.items())
    limits |= shared_limits(pair for s in stacks if s.figures for pair in s.limits.items())
    plates: dict[str, Any] = defaultdict(lambda: defaultdict(list))
    for number, entry in enumerate(stack.entry for stack in stacks):
        if entry.well[1:].lstrip("ABCDEF").isdecimal():
            letters = entry.well.rstrip("0123456789")
            plates[entry.plate][ROWS.index(letters), int(entry.well[len(letters) :])].append(number)
    template = Path(__file__).with_name("page.html").read_text("utf-8")
    page = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(template)
    text = page.render(
        title=folder.resolve().name,
        rows=rows,
        thumbnails=[stack.thumbnail(limits) for stack in stacks],
        limits=limits,
        figures=["plane", "confidence", "sharpness", *(f"brightness_{name}" for name in limits)],
        plates=plates,
        row_names=ROWS,
        flags=Counter(flag for row in rows for flag in row["flags"].split()),
        methods=Counter(stack.methods for stack in stacks if stack.methods).most_common(3),
    )
    with replacing(stem.with_suffix(".csv"), overwrite=True) as new:
        write_csv(rows, new)
    with replacing(stem.with_suffix(".html"), overwrite=True) as new:
        new.write_bytes(text.encode(errors="replace"))
    return stem.with_suffix(".html"), sum(bool(row["flags"]) for row in rows)


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as file:
        return file.read(200).removeprefix(b"\xef\xbb\xbf").startswith(_STARTS[path.suffix])


def _earlier(table: Path, entries: Sequence[Entry]) -> list[Entry]:
    """The stacks of the last report that this run has not touched, if their results are there."""
    if not table.exists():
        return []
    found, own = [], {file.resolve() for entry in entries for file in entry.files}
    with table.open(newline="", encoding="utf-8-sig", errors="replace") as lines:
        for row in csv.DictReader(lines, restval=""):
            names = [name for key, name in row.items() if name and str(key).startswith("file_")]
            files = [Path(name) for name in names or [row["output"]]]
            if row["output"] and all(file.exists() and file not in own for file in files):
                found.append(
                    Entry(
                        row["input"], files, "skipped", "", row["well"], row["field"], row["plate"]
                    )
                )
    return found


class _Stack:
    """An entry with what its files hold: notes, and each channel as a small picture."""

    def __init__(self, entry: Entry) -> None:
        self.entry, self.notes, self.methods = entry, list(entry.notes), ""
        self.parts, self.kind = list[Fusion](), tuple[Any, ...]()
        self.limits: dict[Any, tuple[float, float]] = {}
        if entry.status == "failed":
            self.notes.insert(0, Note("failed", entry.message))
            return
        try:
            for file in entry.files:
                self._read(file)
        except FusionError as error:
            self.notes.append(Note("failed", str(error)))
        self.figures = figures_in(self.notes)

    figures: Sequence[dict[str, float]] = ()

    def _read(self, file: Path) -> None:
        image = None if file.suffix.lower() == ".mp4" else file_scenes(file)[0].load()
        if (
            image is None
            or (record := record_of(image)) is None
            or "settings" not in record.attributes
        ):
            return
        levels, known = levels_of(image), dict(record.attributes)
        y, x = map(known["axes"].index, "YX")
        level = next((a for a in levels[::-1] if a.shape[x] >= _THUMBNAIL), levels[0])
        whole = Fusion(level, np.zeros(()), None, None, **known)
        kept = [a for a in whole.axes if a in "CYXS"]
        pixels = in_memory(level[tuple(slice(None) if a in kept else 0 for a in whole.axes)])
        step = -(-max(level.shape[y], level.shape[x]) // _THUMBNAIL)
        is_photograph = "S" in kept and pixels.dtype == np.uint8
        for axis in map(kept.index, "YX"):
            cut = np.moveaxis(pixels, axis, 0)
            size = min(step, len(cut))
            cut = cut[: len(cut) // size * size]
            pixels = np.moveaxis(sum(cut[n::size] / np.float32(size) for n in range(size)), 0, axis)
        small = replace(whole, image=np.nan_to_num(pixels), axes="".join(kept))
        names = whole.channel_names or [
            len(self.limits) + n for n in range(whole.sizes.get("C", 1))
        ]
        for number, name in enumerate(names):
            values = small.image.take(number, kept.index("C")) if "C" in kept else small.image
            low, high = (0, 255) if is_photograph else np.quantile(values, [0.01, 0.998]).tolist()
            self.limits[name] = low, high
        self.parts.append(small)
        self.notes = list(dict.fromkeys([*self.notes, *whole.notes]))
        self.methods, self.kind = methods_text(whole), (*self.limits, levels[0].shape, level.dtype)

    def row(self) -> dict[str, Any]:
        entry, kinds = self.entry, {note.kind for note in self.notes}
        files = [str(file.resolve()) for file in entry.files if entry.status != "failed"]
        best = max(self.figures, key=lambda each: each["confidence"], default={})
        method = self.parts[0].settings["method"] if self.parts else ""
        said = [note.message for note in self.notes if note.kind != FIGURES]
        said += ["It was saved without being checked."] * (not kinds & {FIGURES, "empty", "failed"})
        return {
            "input": entry.input,
            "output": files[0] if files else "",
            "well": entry.well,
            "field": "" if entry.field is None else entry.field,
            "status": entry.status,
            "flags": " ".join(flag for flag in _FLAGS if flag in kinds),
            "plate": entry.plate,
            **{name: best.get(name, "") for name in ("plane", "confidence", "sharpness")},
            "method": method if isinstance(method, str) else " ".join(method),
            "notes": " ".join(said),
            **{f"brightness_{c}": float(f"{high:.5g}") for c, (_, high) in self.limits.items()},
            **{f"file_{c}": file for c, file in zip(self.limits, files, strict=False) if files[1:]},
        }

    def thumbnail(self, limits: dict[Any, tuple[float, float]]) -> str:
        """A JPEG in base 64."""
        from imagecodecs import jpeg8_encode

        if not self.parts:
            return ""
        first, names = self.parts[0], tuple(map(str, self.limits))
        if len(self.parts) > 1:
            axes, colours = first.axes.replace("C", ""), [p.channel_colours for p in self.parts]
            shape = [first.sizes[a] for a in axes]
            image = np.array([part.image.reshape(shape) for part in self.parts])
            own: dict[str, Any] = {"channel_names": names, "channel_colours": sum(colours, ())}
            first = replace(first, image=image, axes=f"C{axes}", **own)
        pairs = [
            (low, max(high, np.nextafter(low, np.inf)))
            for low, high in map(limits.__getitem__, self.limits)
        ]
        picture = to_bytes(composite(first, {}, looks_of(first, contrast_limits=pairs)[1]))
        return base64.b64encode(jpeg8_encode(np.ascontiguousarray(picture), level=70)).decode()


def _compare(stacks: Sequence[_Stack]) -> None:
    """Flag what is far more blurred, in every channel, than stacks of its size and channels."""
    alike = defaultdict(list)
    for stack in stacks:
        if stack.figures:
            alike[stack.kind].append(stack)
    message = "It is far less sharp than the other stacks, in every plane and channel."
    for group in (group for group in alike.values() if len(group) >= _FEWEST_ALIKE):
        best = [[max(f[k] for f in s.figures) for k in ("confidence", "sharpness")] for s in group]
        sure, sharp = (best / ((usual := np.median(best, 0)) + 0.01)).T
        sure = np.where(usual[0] < _FLAT, 1, sure)  # all the stacks are too shallow to show a focus
        for number in np.flatnonzero((sure < _FLAT) | (sharp < _SOFT) & (sure * sharp < _BLURRED)):
            group[number].notes.append(Note("out-of-focus", message))
