"""The stacks that a file, a folder or a list of planes holds."""

import numbers
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

from .._model import FusionError
from .._model.errors import collected_warnings, warn, warn_of_all
from .folders.exports import GENERAL, export_files, group
from .folders.folder import files_image, folder_image
from .folders.metamorph import is_run, run_files
from .folders.names import natural_order
from .formats import ome_zarr
from .formats.files import base_name, stack_scenes
from .formats.image import Scene, read_errors

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]


@dataclass(frozen=True)
class Scenes:
    """What to call a source, and its scenes under names that tell them apart."""

    place: Path
    each: list[Scene]

    @property
    def names(self) -> list[str]:
        return [scene.name for scene in self.each]

    def title(self, number: int) -> str:
        """What that scene's stack is called."""
        if is_run(self.place):
            return self.each[number].name
        return base_name(self.place) + f" {self.each[number].name}" * (len(self.each) > 1)

    def number_of(self, scene: int | str | None) -> int:
        place, names = self.place, self.names
        listed = ", ".join(f"{n} ({name!r})" for n, name in enumerate(names[:20]))
        listed += ", ..." if len(names) > 20 else ""
        if scene is None:
            if len(names) > 1:
                warn(
                    f"'{place}' holds {len(names)} scenes, and only the first is opened. "
                    f"Choose one with scene=, by number or name: {listed}."
                )
            return 0
        if scene in names:
            return names.index(str(scene))
        is_number = isinstance(scene, numbers.Integral) and not isinstance(scene, bool)
        if (is_number or str(scene).isdecimal()) and -len(names) <= int(scene) < len(names):
            return int(scene) % len(names)
        raise FusionError(f"'{place}' has no scene {scene!r}. Choose by number or name: {listed}.")


def absolute(path: PathLike) -> Path:
    """A cluster's workers have working folders of their own. Links are left as they are named."""
    return Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100


def paths_of(source: Paths) -> list[Path]:
    given = [source] if isinstance(source, str | os.PathLike) else source
    try:
        paths = list(map(absolute, given))
    except TypeError:
        raise FusionError(
            f"Expected a path or a list of paths, not a {type(source).__name__} of this kind. "
            "Pixels that are already in memory go straight to fuse."
        ) from None
    return [path.parent if path.name in (*ome_zarr.MARKERS, ".zattrs") else path for path in paths]


def is_folder(path: Path) -> bool:
    """Whether it stands for many files, as the index of a run also does."""
    with read_errors(path):
        return is_run(path) or (path.is_dir() and not ome_zarr.is_store(path))


def find_scenes(source: Paths, rule: str | None = None, *, whole: bool = False) -> Scenes:
    """With `whole`, fields whose numbers fill a grid are one stack, with an axis per number."""
    paths = paths_of(source)
    if not paths:
        raise FusionError("The list holds no files. Pass at least one.")
    place = paths[0] if len(paths) == 1 else paths[0].parent
    if len(paths) > 1:
        alphabetical = paths in (sorted(paths), sorted(paths, key=lambda p: str(p).casefold()))
        files = sorted(paths, key=natural_order) if alphabetical else paths
        plain = Scene("", partial(files_image, files, keep_order=not alphabetical))
        found = _positions(files, rule) or _fields(place, paths, rule, whole and plain) or [plain]
    elif is_run(place):
        found = _fields(place, run_files(place), rule, False)
    elif is_folder(place):
        plain = Scene("", partial(folder_image, place))
        files = list(export_files(place, rule))
        found = _positions(files, rule) or _fields(place, files, rule, whole and plain) or [plain]
    else:
        found = _fields(place, [], rule, False) or stack_scenes(place)
    names = [scene.name or f"Scene {number}" for number, scene in enumerate(found)]
    counts = Counter(names)
    names = [name if counts[name] == 1 else f"{name} ({n})" for n, name in enumerate(names)]
    return Scenes(place, [replace(s, name=name) for s, name in zip(found, names, strict=True)])


def _positions(files: Sequence[Path], rule: str | None) -> list[Scene]:
    """Those of one Micro-Manager run, of whose files each describes them all."""
    runs = {(file.parent, *file.name.partition("_MMStack")[:2]) for file in files}
    is_run = len(runs) == 1 and runs.pop()[2] and not rule
    return found if is_run and len(found := stack_scenes(min(files))) > 1 else []


def _fields(
    place: Path, planes: Sequence[Path], rule: str | None, whole: Scene | bool
) -> list[Scene]:
    """None, unless the planes are an export. The `whole` scene is tried before the general rule."""
    export = group(planes, rule, every_folder=all(file.parent != place for file in planes))
    if rule and not export.fields:
        raise FusionError(f"No plane in '{place}' is named like {rule!r}. Check the rule.")
    odd = set(planes) - export.files
    if not export.fields or (odd and not rule and all(len(f.files) < 2 for f in export.fields)):
        return []
    if isinstance(whole, Scene) and all(field.rule is GENERAL for field in export.fields):
        with suppress(FusionError):
            with collected_warnings() as said:
                image = whole.load()
            if "Z" in image.axes and export.files - set(export.strays) <= set(image.sources):
                warn_of_all(said)
                return [replace(whole, load=lambda: image)]
    if odd:
        warn(f"Left out for not being named like the planes: {min(odd)} ({len(odd)} in all).")
    return [Scene(field.name, field.load) for field in export.fields]
