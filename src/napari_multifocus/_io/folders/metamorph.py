"""A MetaMorph or VisiView run: an ND file, and a stack file for each channel, position and time."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import product
from pathlib import Path

import numpy as np

from ..._model import FusionError
from ..._model.errors import warn
from ..._model.labels import well_in
from ..formats.image import Image, read_errors, stacked
from ..units import MICROMETRE, UNCALIBRATED, step
from .field import Field
from .folder import only_image, plane_files, stacked_image
from .indexes import keyed_lines
from .instruments import Rule, Words
from .names import Arrangement

METAMORPH = Rule("MetaMorph", "")


@dataclass(frozen=True, eq=False, kw_only=True)
class Position(Field):
    """One stage position of a run. `said` is what its `index` says."""

    index: Path
    said: dict[str, str]

    def values(self, axis: str) -> list[Decimal | str]:
        if axis != "Z":
            return super().values(axis)
        return [*map(Decimal, range(min(_count(self.said, "DoZSeries", "NZSteps"), 10**5) or 1))]

    def check(self) -> None:
        """Nothing is known before the files are opened."""

    def load(self) -> Image:
        places = {at[:2]: file for at, file in self._places().items()}
        times, channels = map(self.values, "TC")
        if len(times) > 1 and any((times[-1], c) not in places for c in channels):
            warn(f"Time point {times.pop()} of {self.name} was not finished, and is left out.")
        for time, channel in product(times, channels):
            if (time, channel) not in places:
                raise FusionError(
                    f"'{self.index}' lacks the file of channel {channel} at time {time} for "
                    f"{self.name}. Copy the run again. If the channel was not taken at every time, "
                    "move the .nd file away, and each file is fused by itself."
                )
        if len(channels) < (planned := _count(self.said, "DoWave", "NWavelengths")):
            warn(f"{self.name} has {len(channels)} of the run's {planned} channels.")
        files = [places[at] for at in product(times, channels)]
        images = {file: _along_z(only_image(file)) for file in files}
        if deep := next((image for image in images.values() if "Z" in image.axes), None):
            images = {f: self._as_deep(images[f], deep, self.files[f]) for f in files}
        numbers = [[time for time in times if isinstance(time, Decimal)], []]
        whole = stacked_image(
            Arrangement(files, "TC", (len(times), len(channels)), numbers), images=images
        )
        dyes = {Decimal(words.get("C", 0)): words.get("dye") for words in self.files.values()}
        names = [dyes[Decimal(channel)] or "" for channel in channels]
        steps = dict(whole.steps)
        if steps.get("Z", UNCALIBRATED)[1] is None:
            steps["Z"] = step(self.said.get("ZStepSize", "").replace(",", "."), MICROMETRE)
        return replace(
            whole,
            steps=steps,
            channel_names=names if all(names) else whole.channel_names,
            sources=(*whole.sources, self.index),
        )

    def _as_deep(self, image: Image, deep: Image, words: Words) -> Image:
        """A channel that was taken without Z has its one plane at every height."""
        if "Z" in image.axes or self.said.get(f"WaveDoZ{words.get('C')}") == "TRUE":
            return image
        levels = [stacked(np.full(deep.shape[0], image.levels[0]), image.levels[0])]
        axes = "Z" + image.axes
        return replace(image, levels=levels, axes=axes, steps=deep.steps, origin=deep.origin)


def _along_z(image: Image) -> Image:
    """The index says what a file's one stack axis is, whatever the file calls it."""
    return replace(image, axes=re.sub("^.(?=YX)", "Z", image.axes))


def is_run(path: Path) -> bool:
    return path.suffix.lower() == ".nd" and path.is_file()


def run_files(index: Path) -> list[Path]:
    """Every file of a run that the user has named by its index."""
    if files := list(_members(index, _read(index), plane_files(index.parent))):
        return files
    raise FusionError(
        f"'{index}' only lists a run, and none of its TIF or STK files lies beside it. Copy them "
        "too. If they were renamed, give the .nd file the name that they begin with."
    )


def positions(folder: Path, chosen: Collection[Path]) -> Iterator[Position]:
    """Those that the `chosen` files make up. One file that was picked from a run stays a file."""
    indexes = sorted(filter(is_run, folder.glob("[!.]*.[Nn][Dd]")))
    files = plane_files(folder) if indexes else []
    for index in indexes:
        said = _read(index)
        members = _members(index, said, files)
        stages: dict[str, dict[Path, Words]] = defaultdict(dict)
        for file in filter(chosen.__contains__, members):
            stages[members[file].get("field", "")][file] = members[file]
        if sum(map(len, stages.values())) == 1 < len(members):
            continue
        for stage, own in stages.items():
            label = said.get(f"Stage{stage}", "")
            name = f"{index.stem} s{stage} {label}".strip() if stage else index.stem
            well = well_in(re.sub(r"^P\d+$", "", label) if stage else index.stem)
            plate = index.stem if stage else ""
            yield Position(name, METAMORPH, own, well, plate, folder, index=index, said=said)


def _read(index: Path) -> dict[str, str]:
    with read_errors(index):
        return keyed_lines(index)


def _count(said: dict[str, str], switch: str, key: str) -> int:
    count = said.get(key, "")
    return int(count) if said.get(switch) == "TRUE" and re.fullmatch("[0-9]{1,9}", count) else 0


def _any_signs(signs: re.Match[str]) -> str:
    return f".{{0,{len(signs[0])}}}"


def _members(index: Path, said: dict[str, str], files: list[Path]) -> dict[Path, Words]:
    """Thumbnails and what was made from the stacks have more in their names."""
    stage = r"(?:_s(?P<field>\d+))?" * (said.get("DoStage") == "TRUE")
    time = r"(?:_t(?P<T>\d+))?" * (said.get("DoTimelapse") == "TRUE")
    waves = {key[8:]: name for key, name in said.items() if re.fullmatch(r"WaveName\d+", key)}
    forms = {"": ""}
    if said.get("DoWave") == "TRUE" and waves:  # a name's signs are not all kept in a file's name
        spelt = {n: re.sub("[^A-Za-z0-9]+", _any_signs, name) for n, name in waves.items()}
        forms = {n: f"_w{n}(?:{name})?" for n, name in spelt.items()} | forms
    found: dict[Path, Words] = {}
    files = [file for file in files if file.name.lower().startswith(index.stem.lower())]
    for wave, form in forms.items():
        if not wave and (found or len(forms) > 2):
            break
        named = re.compile(rf"{re.escape(index.stem)}{form}{stage}{time}\.(?:tiff?|stk)", re.I)
        for file in files:
            if match := named.fullmatch(file.name):
                words = {"C": wave, "dye": waves.get(wave), **match.groupdict()}
                found[file] = {word: value for word, value in words.items() if value}
    return found
