"""One stack of a batch: where it is, where its result goes, what is asked, and how it ended."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from .._engine.settings import Settings
from .._io.folders.field import Field
from .._io.formats.files import base_name
from .._io.formats.image import WellPlace
from .._model import FusionError, Note
from .._model.labels import field_in, plate_of, well_in
from .._mosaic.layout import check_grid

MOST_BYTES_LOADED = 2**28
FIGURE_ENDING = "_figure.png"
ONE_PLANE = "It was recorded in one plane, so there is no z-stack to fuse."


@dataclass(frozen=True)
class StitchOptions:
    """As for `stitch`. While it is neither `wanted` nor refused, only a file's own mosaic is."""

    wanted: bool | None = None
    grid: tuple[int, int] | None = None
    overlap: float | None = None
    flat_field: str = "auto"

    def __post_init__(self) -> None:
        check_grid(self.grid, self.overlap)
        is_placed = self.grid is not None or self.overlap is not None
        if self.wanted is False and (is_placed or self.flat_field != "auto"):
            raise FusionError("With --no-stitch, leave out --grid, --overlap and --flat-field.")
        vars(self)["wanted"] = is_placed or self.wanted


@dataclass(frozen=True)
class Job:
    """One stack to fuse.

    Attributes
    ----------
    place : Path
        The file, or the folder that its planes are in.
    files : tuple of Path
        What `open_stack` is given.
    stem : str
        What its output is named after.
    scene, scene_name
        Which stack of the file it is, if the file holds several or the user chose one.
    field : Field or None
        Its field, if it is one of an instrument's export.
    well : WellPlace or None
        Where it lies in a plate, if its file says so or its output is one.
    cycle : int or None
        Its staining cycle in that plate.
    plate : Path or None
        The OME-Zarr plate that its output is a field of.
    error : str
        Why it is already known to fail.
    ignored : str
        Why it is no input after all, although it lay among them.
    left_out : tuple of Path
        Those of its files that are not named like the planes.
    tiles, part
        If it is a scan of several stacks: their jobs, and which well or series of its place it is.
    position : pair of float or None
        Of a tile that a TileConfiguration.txt lists.
    is_named : bool
        Whether the user named its output, and not a folder or a plate.
    """

    place: Path
    files: tuple[Path, ...]
    stem: str
    scene: int | str | None = None
    scene_name: str = ""
    output: Path = Path()
    error: str = ""
    ignored: str = ""
    field: Field | None = None
    plate: Path | None = None
    left_out: tuple[Path, ...] = ()
    well: WellPlace | None = None
    cycle: int | None = None
    stitch: StitchOptions = StitchOptions()
    tiles: tuple["Job", ...] = ()
    part: str = ""
    position: tuple[float, float] | None = None
    is_named: bool = False

    @property
    def label(self) -> str:
        """What to call it in a report."""
        name = short_path(self.place)
        if self.field or self.part:
            return f"{name}, {self.field.name if self.field else self.part}"
        return f"{name}, scene {self.scene} ({self.scene_name})" if self.scene_name else name

    @property
    def title(self) -> str:
        """What to call its picture, if it is stitched."""
        return f"{base_name(self.place)} {self.part or self.scene_name}".strip()

    @property
    def in_well(self) -> tuple[str, int | None]:
        """Its well, if its files or its name give one, and its field as the instrument counts."""
        name = self.field.name if self.field else self.part or self.scene_name or self.stem
        well = self.well.well if self.well else self.field.well if self.field else None
        is_position = self.scene_name[:1] == "P" and self.scene_name[1:].isdecimal()
        well = well or (None if self.field or is_position else well_in(name))
        number = field_in(name) if well and not self.tiles else None
        if number is None and self.well and self.well.field is not None and not self.tiles:
            number = self.well.field + 1
        return well or "", number

    @property
    def plate_name(self) -> str:
        """The output's, the instrument's, or that of the export's folder."""
        field = self.field or (self.tiles[0].field if self.tiles else None)
        if self.plate or not (field and field.well):
            return base_name(self.plate) if self.plate else ""
        names = (plate_of(part, field.well) for part in reversed(field.folder.parts))
        return field.plate or next((n for n in names if n.lower() not in ("", "images")), "")

    @property
    def tile_name(self) -> str:
        return self.field.name if self.field else self.scene_name or self.place.name

    @property
    def figure(self) -> Path:
        """Beside its output; or for a plate, in a folder beside that."""
        if self.plate is None:
            return self.output.with_name(base_name(self.output) + FIGURE_ENDING)
        row, column, field = self.output.parts[-3:]
        folder = self.plate.with_name(f"{base_name(self.plate)}_figures")
        return folder / f"{row}{int(column):02}_{field}{FIGURE_ENDING}"

    @property
    def contents(self) -> str:
        """How its files were grouped."""
        used = [file for file in self.files if file not in self.left_out]
        found = f"{len(used)} file{'s' * (len(used) > 1)}"
        if self.tiles:
            return (
                f"{len(self.tiles)} tiles, {self.tiles[0].tile_name} to {self.tiles[-1].tile_name}"
            )
        if self.field:
            sizes = ", ".join(f"{axis} {len(self.field.values(axis))}" for axis in "TCZ")
            return f"{found} by {self.field.rule.instrument}; {sizes}"
        found += f", {used[0].name} to {used[-1].name}" * (len(used) > 1)
        return found + "".join(f"; {file.name} is left out" for file in self.left_out)


@dataclass(frozen=True)
class BatchOptions:
    """What is the same for every job of a run.

    Attributes
    ----------
    settings : Settings
        They may come from a run on another file, so their axes apply only to files that name no
        Z axis themselves, and to those whose names are in `made_from`.
    axes : str, optional
        Axes that apply to every file.
    overwrite : bool
        Fuse every job anew. Otherwise an output that was made from the same input with the same
        settings is skipped, and any other existing output fails its job.
    advice : bool
        Give each outcome what was chosen, corrected, offered and found wrong.
    report : bool or None
        Whether to write one. By default there is one unless a single stack goes to a named file.
    figure : mapping, optional
        Arguments for `figure`, to save one with each output; or for `movie`, if that is the output.
    pixel_size, z_step : float, optional
        In micrometres, in place of the files' own.
    dry_run : bool
        Go through every check that needs no pixel, and write nothing.
    """

    settings: Settings
    axes: str | None = None
    made_from: Collection[str] = ()
    overwrite: bool = False
    advice: bool = True
    report: bool | None = None
    figure: Mapping[str, Any] | None = None
    split_channels: bool = False
    maps: bool = True
    pixel_size: float | None = None
    z_step: float | None = None
    dry_run: bool = False

    @property
    def checks(self) -> bool:
        return self.advice or self.report is not False


@dataclass(frozen=True)
class Ending:
    """The report's page, if there is one, and the warnings and failure of it and of the figures."""

    report: Path | None = None
    flagged: int = 0
    notes: tuple[str, ...] = ()
    error: str = ""

    @property
    def summary(self) -> str:
        flagged = f"{self.flagged} flagged. The report is {short_path(self.report or Path())}"
        return f"{self.error} {flagged if self.report else ''}".strip()


@dataclass(frozen=True)
class Outcome:
    """How a job ended. `message` says why if it was not fused, and `notes` are its warnings.

    Its `advice` is what was chosen, corrected, offered and found wrong; what its `group` shares
    comes once. Its `files` hold its result, and its `box` is its field's Y, X, height and width in
    pixels, unless it is a mosaic. The last of a run has the `ending`.
    """

    job: Job
    status: Literal["fused", "skipped", "failed", "ignored"]
    message: str = ""
    notes: tuple[str, ...] = ()
    seconds: float = 0.0
    advice: tuple[Note, ...] = ()
    box: tuple[float, float, int, int] | None = None
    files: tuple[Path, ...] = ()
    group: str = ""
    ending: Ending = Ending()


def is_movie(path: Path) -> bool:
    return path.suffix.lower() == ".mp4"


def short_path(path: Path) -> str:
    here = Path.cwd()
    return str(path.relative_to(here) if here in path.parents else path)
