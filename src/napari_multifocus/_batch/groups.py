"""One method for each channel of all the stacks of a run that share channels and pixel size."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

from .._diagnosis.choosing import LAYERS, Diagnosis, choose_methods
from .._engine.regions import crop
from .._engine.settings import Settings
from .._io.record import Record
from .._model import Note, Stack
from .._model.errors import collected_warnings
from .._model.units import sensible
from .._mosaic.tiles import spread_out
from ..methods import Adaptive, Method
from .files import results_beside, stem_of
from .job import BatchOptions, Job
from .opening import fitted, opened
from .report import check_stack

OF_A_GROUP = ("chosen", "layers")
"""The kinds of note that all of a group's results share."""
_ENOUGH, _MOST_STACKS, _MOST_SIDE = 5, 20, 1280
_AS_BEFORE = "The method adaptive was chosen, since release 0.2.0 began this run with it."


@dataclass(frozen=True)
class Choice:
    methods: tuple[Method, ...]
    notes: tuple[Note, ...] = ()


def group_of(stack: Stack) -> str:
    """An unknown pixel size is taken to be shared by pictures of one size and type."""
    size, unit = sensible((abs(stack.scale[x := stack.axes.index("X")]), stack.units[x]))
    pixels = f"{size:.3g} {unit}" if unit else f"{stack.sizes['Y']}x{stack.shape[x]} {stack.dtype}"
    names = stack.channel_names or map(str, range(stack.sizes.get("C", 1)))
    light = [optics.contrast for optics in stack.optics if optics.contrast]
    return ", ".join([pixels, *names, *light, *["RGB"] * ("S" in stack.axes)])


class Groups:
    """A group's choice is made when its first stack is to be fused, and then kept."""

    def __init__(self, jobs: Sequence[Job], options: BatchOptions) -> None:
        self._jobs, self._options, self._choices = jobs, options, dict[str, Choice]()
        stacks = [tile for job in jobs for tile in job.tiles or [job] if not tile.error]
        self._stacks = dict.fromkeys(
            spread_out(stacks, _ENOUGH) + spread_out(stacks, _MOST_STACKS) + stacks
        )
        self._groups: dict[Job, str] = {}

    def choice(self, group: str, own: Diagnosis | None = None) -> Choice:
        """`own` is of the stack that asks, and spares a second look at it if it is alone."""
        if group not in self._choices:
            with collected_warnings():  # they are given when each is fused
                self._choices[group] = self._earlier(group) or self._chosen(group, own)
        return self._choices[group]

    def choose_all(self) -> dict[str, Choice]:
        """For tasks of a cluster, which cannot ask: of all but the rarest groups."""
        stacks = filter(None, map(self._opened, islice(self._stacks, _MOST_STACKS)))
        return {group: self.choice(group) for group in dict.fromkeys(map(group_of, stacks))}

    def _opened(self, job: Job) -> Stack | None:
        self._groups[job] = ""
        with suppress(Exception), collected_warnings():  # it fails when its turn comes
            self._groups[job] = group_of(stack := opened(job, self._options))
            return stack
        return None

    def _members(self, group: str, jobs: Iterable[Job]) -> Iterator[Stack]:
        possible = (job for job in jobs if self._groups.get(job, group) == group)
        return (s for s in map(self._opened, possible) if s and group_of(s) == group)

    @cached_property
    def _results(self) -> dict[Path, Record]:
        return results_beside(self._jobs[0])

    def _earlier(self, group: str) -> Choice | None:
        """That of the results that stay, if this run goes on with theirs or does part again."""
        own, results = {stem_of(job.output): job for job in self._jobs}, self._results
        if own.keys().isdisjoint(map(stem_of, results)) and not self._jobs[0].in_well[0]:
            return None
        reference = str(self._options.settings.reference_channel)
        for file in sorted(results, key=lambda file: stem_of(file) not in own):
            job, record = own.get(stem_of(file)), results[file]
            settings, notes = record.attributes["settings"], record.attributes.get("notes", ())
            is_replaced = job and self._options.overwrite
            if is_replaced or str(settings.get("reference_channel")) != reference:
                continue
            if record.batch.get("group") == group:
                shared = tuple(note for note in notes if note.kind in OF_A_GROUP)
                return Choice(Settings.of(settings).methods, shared)
            is_released = not record.batch and settings["method"] == "adaptive"
            if job and is_released and any(self._members(group, job.tiles or [job])):
                return Choice((Adaptive(),), (Note("chosen", _AS_BEFORE),))
        return None

    def _chosen(self, group: str, own: Diagnosis | None) -> Choice:
        """From a few stacks, scattered over the run. One that fails or is empty has no say."""
        members = self._members(group, () if own and len(self._stacks) == 1 else self._stacks)
        first, seen, blank = [*islice(members, 2)], list[Diagnosis](), [own] if own else []
        for stack in islice(chain(first, members), _MOST_STACKS) if first[1:] or not own else ():
            with suppress(Exception):
                starts = {a: max(stack.sizes[a] - _MOST_SIDE, 0) // 2 for a in "YX"}
                part = crop(stack, {a: slice(n, n + _MOST_SIDE) for a, n in starts.items()})
                each = Diagnosis(part, fitted(self._options.settings, stack), 2 if first[1:] else 5)
                found = [check_stack(sample.region) for sample in each.samples]
                if all(any(note.kind == "empty" for note in notes) for notes in found):
                    blank = blank or [each]
                else:
                    seen.append(each)
            if len(seen) == _ENOUGH:
                break
        if not (seen := seen or blank):
            return Choice((Adaptive(),))
        methods, note = choose_methods(seen)
        offers = self._options.advice and Adaptive() in methods
        has_sheet = offers and any(each.sheet_channel() is not None for each in seen[:3])
        return Choice(methods, (note, *[Note("layers", LAYERS)] * has_sheet))
