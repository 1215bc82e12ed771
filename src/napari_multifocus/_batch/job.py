"""One stack of a batch: where it is, where its result goes, and what to call it."""

from dataclasses import dataclass
from pathlib import Path

from .._io.folders.field import Field
from .._io.formats.files import base_name
from .._io.formats.image import WellPlace
from .._io.opening import open_stack, stack_of
from .._model import FusionError, Stack
from .._mosaic.layout import check_grid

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


def open_job(job: Job, axes: str | None) -> Stack:
    if job.field is None:
        return open_stack(job.files, scene=job.scene, axes=axes)
    name = " ".join(dict.fromkeys([job.place.name, job.field.name]))
    return stack_of(job.field.load(), name, job.place, axes)


def short_path(path: Path) -> str:
    here = Path.cwd()
    return str(path.relative_to(here) if here in path.parents else path)
