"""One field of an instrument's export, and its files put together as one image."""

import math
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache
from itertools import product
from pathlib import Path

from ..._model import FusionError
from ..._model.errors import warn
from ..._model.metadata import Optics
from ..formats.image import Image
from ..formats.stage import field_origin
from ..units import MICROMETRE
from .folder import self_described, stacked_image, with_heights
from .indexes import Entry
from .instruments import Rule, Words
from .names import Arrangement

_Place = tuple[Decimal | str, ...]  # a time, a channel and a plane


@dataclass(frozen=True, eq=False)
class Field:
    """One field of one well, with all its planes, channels and time points."""

    name: str
    rule: Rule
    files: dict[Path, Words]
    well: str | None = None
    plate: str = ""  # equal for the fields of one plate
    folder: Path = Path()  # where its files lie, above any folders that number planes or times
    usual_planes: frozenset[str] = frozenset()  # the plane numbers of most fields of its plate

    def values(self, axis: str) -> list[Decimal | str]:
        found = {_value(words.get(axis, "0")) for words in self.files.values()}
        return sorted(found, key=lambda value: (isinstance(value, str), value))

    def check(self) -> None:
        """Raise now if a plane is missing. Files are opened only if their names say so."""
        if len(self.files) != math.prod(len(self.values(axis)) for axis in "TCZ"):
            try:
                self._finished_times(self._places())
            except FusionError:
                self.load()  # an OME-TIFF set describes itself, whatever its names are

    def load(self) -> Image:
        places = self._places()
        ordered = sorted(places, key=lambda place: [(isinstance(v, str), v) for v in place])
        if len(places) > 1 and (whole := self_described([places[at] for at in ordered])):
            return whole
        channels, planes = map(self.values, "CZ")
        times = self._finished_times(places)
        usual = sorted(set(map(Decimal, self.usual_planes)))
        if len(planes) < len(usual):
            warn(f"{self.name} has {len(planes)} planes, and most fields have {len(usual)}.")
        numbers = [z for z in planes if isinstance(z, Decimal)]
        dyes = {_value(words.get("C", "0")): words.get("dye") for words in self.files.values()}
        names = [dyes[c] or (c if isinstance(c, str) else "") for c in channels]
        files = [places.get(at) for at in product(times, channels, planes)]
        shape = len(times), len(channels), len(planes)
        arranged = Arrangement(files, "TCZ", shape, [[], [], numbers])
        image = stacked_image(arranged, names, usual=usual)
        if (index := self.rule.index) is None:
            return image
        first = [[places.get((times[0], c, z)) for z in planes] for c in channels]
        return _indexed(image, [[index(file) for file in row if file] for row in first])

    def _places(self) -> dict[_Place, Path]:
        places: dict[_Place, Path] = {}
        for file, words in self.files.items():
            other = places.setdefault(tuple(_value(words.get(a, "0")) for a in "TCZ"), file)
            if other != file:
                raise FusionError(
                    f"'{other}' and {file.name} are named as the same plane. Move one away, or "
                    "give a naming rule (--names) that tells them apart."
                )
        return places

    def _finished_times(self, places: dict[_Place, Path]) -> list[Decimal | str]:
        """Only the last time point may lack planes, and only a channel with one plane."""
        times, channels, planes = map(self.values, "TCZ")
        expected = list(product(channels, planes))
        for channel in channels if len(channels) > 1 else ():
            if len(own := {z for _, c, z in places if c == channel}) == 1:
                expected = [(c, z) for c, z in expected if c != channel or z in own]
        if len(times) > 1 and any((times[-1], *at) not in places for at in expected):
            warn(f"Time point {times.pop()} of {self.name} was not finished, and is left out.")
        for time, (channel, plane) in product(times, expected):
            if (time, channel, plane) not in places:
                where = f"plane {plane}" + f" of channel {channel}" * (len(channels) > 1)
                raise FusionError(
                    f"'{next(iter(self.files)).parent}' lacks {where}"
                    f"{f' at time {time}' * (len(times) > 1)} for {self.name}. "
                    "Copy the export again, or move that channel's files away."
                )
        return times


@cache
def _value(text: str) -> Decimal | str:
    return Decimal(text) if re.fullmatch(r"-?\d+(\.\d+)?", text) else text


def _indexed(image: Image, entries: list[list[Entry]]) -> Image:
    """With what the index says of each channel's planes, in the place of the files' own tags."""
    planes = max(entries, key=len)
    first, steps, origin = planes[0], dict(image.steps), dict(image.origin)
    steps |= {a: (size, MICROMETRE) for a, size in zip("YX", first.pixel or (), strict=False)}
    if first.pixel and first.centre:
        height, width = (image.shape[image.axes.index(letter)] for letter in "YX")
        origin |= field_origin(first.centre[::-1], height, width, steps)
    if first.z_step and math.isfinite(first.z_step):
        steps["Z"] = first.z_step, MICROMETRE
    names = [channel[0].channel for channel in entries]
    optics = [channel[0].optics for channel in entries]
    image = replace(
        image,
        steps=steps,
        origin=origin,
        channel_names=names if all(names) else image.channel_names,
        optics=image.optics if {*optics} == {Optics()} else optics,
    )
    return with_heights(image, [None if e.z is None else (e.z, MICROMETRE) for e in planes])
