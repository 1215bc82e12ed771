"""The report's two files, from what the results have saved."""

import base64
import csv
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..._engine.regions import picture_at
from ..._engine.settings import FLICKER
from ..._figures.composite import shared_limits
from ..._figures.methods_text import methods_text
from ..._io.folders.names import natural_order
from ..._io.opening import file_scenes, levels_of, record_of
from ..._io.record import Record
from ..._io.write.atomic import replacing
from ..._model import Fusion, FusionError, Note, Optics
from ..._model.arrays import in_memory
from ..._model.colours import rgb, shown_colours
from ..._model.errors import warn
from ..._model.labels import ROWS, field_in, well_in
from ..._model.planes import in_words
from ..._model.tables import write_csv
from ..files import record_in, stem_of
from ..job import is_movie
from .checks import FIGURES, figures_in

_FLAGS = (
    *("failed", "empty", "out-of-focus", "stops-short", "saturated", "drift", "unaligned"),
    *("odd-frame", "flicker", "unrelated", "not-clear", "unmatched-tiles", "failed-tile"),
)
_STARTS = {
    ".html": b'<!DOCTYPE html>\n<meta name="generator" content="napari-multifocus report">',
    ".csv": b"input,output,well,field,status,flags,plate,plane,confidence,sharpness,",
}
_UNCHECKED = "It was saved without being checked."
_THUMBNAIL = 96  # pixels a side
_FEWEST_ALIKE = 5
_FLAT, _SOFT, _BLURRED = 0.45, 0.8, 0.4  # confidence, sharpness and both, against the usual


@dataclass(frozen=True)
class Entry:
    """One stack. Its `files`, if any, hold its result and share a `stem`. `well` is like "B02"."""

    input: str
    files: Sequence[Path]
    status: str
    message: str = ""
    well: str = ""
    field: int | str | None = None
    plate: str = ""
    stem: str = ""


def write_report(
    entries: Sequence[Entry], folder: Path, others: Mapping[Path, Record] | None = None
) -> tuple[Path, int]:
    """Gives the page's path, and how many stacks are flagged.

    It also has the `others` that lie there, and an earlier report's other stacks.
    """
    from jinja2 import Environment

    stems = (folder / ("report" if n == 1 else f"report_{n}") for n in count(1))
    stem = next(s for s in stems if all(_is_ours(s.with_suffix(ending)) for ending in _STARTS))
    if stem.name != "report":
        warn(f"Another file has the report's name, and is kept. The report is {stem.name}.html.")
    entries = [*entries, *_earlier(stem.with_suffix(".csv"), entries)]
    entries += _unlisted(others or {}, entries)
    entries.sort(key=lambda e: natural_order(f"{e.plate} {e.well or '~'} {e.field} {e.input}"))
    stacks = [_Stack(entry) for entry in entries]
    _compare(stacks)
    rows = [stack.row() for stack in stacks]
    if unchecked := sum(row["notes"].endswith(_UNCHECKED) for row in rows):
        warn(f"{unchecked} of the report's {len(rows)} stacks were saved without being checked.")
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
    """The last report's stacks that this run has not touched, if they are still there."""
    if not table.exists():
        return []
    found, own = [], {file.resolve() for entry in entries for file in entry.files}
    places = {(e.well, str(e.field or ""), e.plate) for e in entries if e.well}
    inputs, folder = {(entry.input, entry.plate) for entry in entries}, table.parent.resolve()
    with table.open(newline="", encoding="utf-8-sig", errors="replace") as lines:
        for row in csv.DictReader(lines, restval=""):
            names = [name for key, name in row.items() if name and str(key).startswith("file_")]
            files = [Path(name) for name in names or [row["output"]] if name]
            name, place = row["input"], (row["well"], row["field"], row["plate"])
            is_touched = (name, row["plate"]) in inputs or not own.isdisjoint(files)
            if is_touched or not all(f.exists() and f.is_relative_to(folder) for f in files):
                continue
            is_there = place[0] or os.path.exists(name.split(", ")[0])  # noqa: PTH110 (any text)
            if files:
                found.append(Entry(name, files, "skipped", "", *place))
            elif is_there and place not in places:
                found.append(Entry(name, (), "failed", row["notes"], *place))
    return found


def _unlisted(results: Mapping[Path, Record], entries: Sequence[Entry]) -> list[Entry]:
    """Those of a run that was stopped, or made no report. Their records say what they are."""
    listed = {file.resolve() for entry in entries for file in entry.files}
    own, stacks = {entry.stem for entry in entries}, defaultdict(list)
    for file, record in results.items():
        if file.resolve() not in listed and stem_of(file) not in own:
            stacks[stem_of(file), record.attributes["name"], file.suffix].append(file)
    found = []
    for (stem, name, _), files in stacks.items():
        well = well_in(stem.replace("/", "", 1)) or ""
        field = field_in(name if "/" in stem else stem) if well else None
        found.append(Entry(name, files, "skipped", "", well, field, entries[0].plate))
    return found


class _Stack:
    """An entry with what its files hold: notes, and each channel as a small picture."""

    def __init__(self, entry: Entry) -> None:
        self.entry, self.notes, self.method, self.methods = entry, list[Note](), "", ""
        self.pictures, self.kind = dict[Any, np.ndarray](), tuple[Any, ...]()
        self.limits, self.colours, self.optics = dict[Any, Any](), list[str](), list[Optics]()
        if entry.status == "failed":
            self.notes.append(Note("failed", entry.message))
        try:
            for file in entry.files:
                if not is_movie(file):
                    self._read(file_scenes(file)[0].load())
                elif record := record_in(file):
                    self._note(record)
        except FusionError as error:
            self.notes.insert(0, Note("failed", str(error)))
        self.figures = figures_in(self.notes)

    def _read(self, image: Any) -> None:
        if (record := record_of(image)) is None or "settings" not in record.attributes:
            return
        levels, x = levels_of(image), record.attributes["axes"].index("X")
        level = next((a for a in levels[::-1] if a.shape[x] >= _THUMBNAIL), levels[0])
        saved = Fusion(level, np.zeros(()), None, None, **record.attributes)
        first = in_memory(level[tuple(slice(None if a in "CYXS" else 1) for a in saved.axes)])
        for number in range(saved.sizes.get("C", 1)):
            name = saved.channel_names[number] if saved.channel_names else len(self.pictures)
            picture = np.atleast_3d(picture_at(first, saved.axes, {"C": number}))[..., :3]
            step = min(-(-max(picture.shape) // _THUMBNAIL), *picture.shape[:2])
            for _ in "YX":  # the mean of each block
                cut = picture[: len(picture) // step * step].astype(np.float32)
                picture = cut.reshape(-1, step, *cut.shape[1:]).mean(1).swapaxes(0, 1)
            self.pictures[name] = picture = np.nan_to_num(picture)
            is_photograph = picture.shape[2] == 3 and level.dtype == np.uint8
            self.limits[name] = (0, 255) if is_photograph else np.quantile(picture, [0.01, 0.998])
        self.colours += saved.channel_colours
        self.optics += saved.optics or [Optics()] * saved.sizes.get("C", 1)
        self._note(record)
        if self.entry.files[1:]:  # the text is of the whole stack
            names, bare = tuple(map(str, self.pictures)), np.zeros((len(self.pictures), 1, 1))
            saved = replace(saved, image=bare, axes="CYX", channel_names=names)
        if len(self.pictures) >= len(self.entry.files):
            self.methods = methods_text(saved)
        self.kind = *self.pictures, levels[0].shape, level.dtype

    def _note(self, record: Record) -> None:
        notes, settings = record.attributes.get("notes", ()), record.attributes["settings"]
        self.notes = list(dict.fromkeys([*self.notes, *notes]))
        self.method = " ".join(np.ravel(settings["method"]))
        gains, kinds = record.per_plane.get("gains"), {note.kind for note in self.notes}
        is_known = settings.get("match_brightness") != FLICKER or kinds & {"odd-frame", "flicker"}
        if gains is not None and not is_known and (odd := np.nonzero(gains != 1)[-1]).size:
            message = f"The light in {in_words(sorted({*odd.tolist()}))} was evened out."
            self.notes.append(Note("odd-frame", message))

    def row(self) -> dict[str, Any]:
        entry, kinds = self.entry, {note.kind for note in self.notes}
        kinds -= {"not-clear", "unrelated", "unaligned"} if "empty" in kinds else set()
        files = [str(file.resolve()) for file in entry.files]
        best = max(self.figures, key=lambda each: each["confidence"], default={})
        said = [note.message for note in self.notes if note.kind != FIGURES]
        said += [_UNCHECKED] * (not kinds & {FIGURES, "empty", "failed"})
        return {
            "input": entry.input,
            "output": files[0] if files else "",
            "well": entry.well,
            "field": "" if entry.field is None else entry.field,
            "status": entry.status,
            "flags": " ".join(flag for flag in _FLAGS if flag in kinds),
            "plate": entry.plate,
            **{name: best.get(name, "") for name in ("plane", "confidence", "sharpness")},
            "method": self.method,
            "notes": " ".join(said),
            **{f"brightness_{c}": float(f"{high:.5g}") for c, (_, high) in self.limits.items()},
            **{f"file_{c}": file for c, file in zip(self.limits, files, strict=False) if files[1:]},
        }

    def thumbnail(self, limits: dict[Any, tuple[float, float]]) -> str:
        """A JPEG in base 64."""
        from imagecodecs import jpeg8_encode

        if not self.pictures:
            return ""
        names, light = [*map(str, self.pictures)], np.zeros(())
        colours = shown_colours(
            self.colours * (len(self.colours) == len(names)), len(names), names, self.optics
        )
        for (name, picture), colour in zip(self.pictures.items(), colours, strict=False):
            low, high = limits[name]
            light = light + ((picture - low) / (high - low or 1)).clip(0, 1) * rgb(colour)
        picture = light.clip(0, 255).astype(np.uint8)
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
