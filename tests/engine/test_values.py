"""Settings, metadata and notes, and the services that a third party's method declares."""

import dataclasses

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus._engine.settings import NOT_CHOSEN, Settings
from napari_multifocus._engine.tiles import TileFuser
from napari_multifocus.methods import Fused, Method, SheetOptions
from support import no_sheet, two_halves

S = two_halves()
OPTICS = mf.Optics("brightfield", False, 0.75), mf.Optics("fluorescence", True, 1.4, 520.0)


def test_off_is_told_from_not_chosen():
    assert Settings.of({}).align == NOT_CHOSEN
    assert Settings.of({"align": None}).align is None
    assert Settings.of({"method": "max"}).align is None


def test_settings_are_a_value():
    settings = Settings.of({"method": "surface", "through": [[1, 2, 3]], "planes": slice(1, 4)})
    assert {settings} == {Settings.of(settings.plain())}
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.planes = None


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
@pytest.mark.parametrize("lazy", [False, True])
def test_notes_and_optics_are_saved_and_come_back(tmp_path, name, lazy):
    data = np.array([S, S], "f4")
    data[1] = np.nan  # which only fusing can show
    read = mf.Note("warning", "<b>Said</b> when it was read.")
    stack = mf.Stack(da.from_array(data) if lazy else data, "CZYX", optics=OPTICS, notes=[read])
    with pytest.warns(mf.FusionWarning) as said:
        opened = mf.open_result(mf.save(mf.fuse(stack, "max", planes="1:9"), tmp_path / name))
    assert len(said) == 2
    assert [note.message for note in opened.notes] == [
        read.message,
        *(str(w.message) for w in said),
    ]
    assert opened.optics == OPTICS
    again = mf.open_stack(mf.save(stack, tmp_path / f"stack{name}"))
    assert (again.optics, again.notes) == (OPTICS, (read,))


def test_metadata_follows_the_axes():
    stack = mf.Stack(np.array([S, S]), "CZYX", optics=OPTICS, missing_planes=[2])
    assert stack.metadata == dataclasses.replace(stack).metadata
    assert (stack.renamed("TZYX").optics, stack.renamed("TZYX").missing_planes) == ((), (2,))
    with pytest.raises(mf.FusionError, match="1 optics for 2 channels"):
        mf.Stack(stack.data, "CZYX", optics=OPTICS[:1])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Darkest(Method):
    name = "third-party-darkest"
    summary = ""

    def fuse_tile(self, tile):
        return Fused(tile.take(decision := tile.guide.argmin(0)), decision)


def test_a_method_that_declares_frame_checks_gets_them():
    class Checked(Darkest):
        checks_frames = True

    padded = S.copy()
    padded[1, :9] = 0
    assert not mf.fuse(padded, Darkest()).image[:9].any()
    assert mf.fuse(padded, Checked()).image.all()


def test_a_method_that_declares_a_sheet_gets_one_for_the_whole_picture():
    class Sheet(Darkest):
        name = "third-party-sheet"
        gives_height, grid, sheet = True, 8, SheetOptions()
        evidence = mf.methods.Surface.evidence

        def fuse_tile(self, tile):
            return mf.methods.Surface(combine="nearest").fuse_tile(tile)

    stack, how = mf.Stack(S, scale=[2, 1, 1], units=["µm"] * 3), {"combine": "nearest"}
    own, usual = mf.fuse(stack, Sheet(), tile=16), mf.fuse(stack, "surface", **how)
    assert_array_equal(own.height, usual.height)
    assert_array_equal(mf.surface_area(own), mf.surface_area(usual))
    assert_array_equal(mf.fuse(stack, **own.settings).image, own.image)


def test_tiles_that_are_ready_together_are_fused_row_by_row(monkeypatch):
    """`running` sorts dask's private list of ready tasks. If this fails, dask has changed that."""
    order, fuse = [], TileFuser._fuse

    def noting(self, reader, core, *rest):
        order.append((core[0].start, core[1].start))
        return fuse(self, reader, core, *rest)

    monkeypatch.setattr(TileFuser, "_fuse", noting)
    with da.core.config.set(num_workers=1):
        mf.fuse(da.from_array(S, (1, 48, 64)) + 1, "max", tile=8).compute()
    assert order == sorted(order), "dask no longer takes the last of state['ready'] first"


@no_sheet
@pytest.mark.parametrize("methods", [["unstained", "adaptive"], ["haar", "adaptive"]])
def test_each_channel_can_have_its_own_method(methods):
    stack = mf.Stack(np.array([S, S[::-1]]), "CZYX")
    result = mf.fuse(stack, methods, smoothing=0, tile=24)
    assert_array_equal(result.image[0], mf.fuse(S, methods[0]).image)
    assert_array_equal(result.image[1], mf.fuse(S[::-1], smoothing=0).image)
    assert result.settings["method"] == methods
    assert_array_equal(mf.fuse(stack, **result.settings).image, result.image)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"method": ["max"] * 3}, "3 methods for 2 channels"),
        ({"method": ["max", "min"], "reference_channel": 0}, "cannot have methods of their own"),
        ({"method": ["max", "min"], "levels": 5}, "no option 'levels'"),
        ({"method": ["adaptive", mf.methods.Adaptive(levels=5)]}, "share one value"),
    ],
)
def test_methods_that_do_not_fit_the_channels(settings, said):
    with pytest.raises(mf.FusionError, match=said):
        mf.fuse(np.array([S, S]), axes="CZYX", **settings)
