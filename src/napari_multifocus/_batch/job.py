"""One stack of a batch: where it is, where its result goes, and what to call it."""

from dataclasses import dataclass
from pathlib import Path

from .._io.folders.field import Field
from .._io.formats.files import base_name
from .._io.formats.image import WellPlace

FIGURE_ENDING = "_figure.png"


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

    @property
    def label(self) -> str:
        """What to call it in a report."""
        name = short_path(self.place)
        if self.field:
            return f"{name}, {self.field.name}"
        return f"{name}, scene {self.scene} ({self.scene_name})" if self.scene_name else name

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
        if self.field:
            sizes = ", ".join(f"{axis} {len(self.field.values(axis))}" for axis in "TCZ")
            return f"{found} by {self.field.rule.instrument}; {sizes}"
        found += f", {used[0].name} to {used[-1].name}" * (len(used) > 1)
        return found + "".join(f"; {file.name} is left out" for file in self.left_out)


def short_path(path: Path) -> str:
    here = Path.cwd()
    return str(path.relative_to(here) if here in path.parents else path)
