import gc
import subprocess
import sys
import weakref

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from napari.layers import Labels
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus.viewer import add_fusion
from napari_multifocus.viewer._results import disk_store
from support import Watched, two_halves

STACK = two_halves()
LAPSE = np.stack([two_halves(seed=t) for t in range(3)])


def test_it_adds_the_image_on_show_and_the_maps_hidden(viewer):
    source = viewer.add_image(STACK, name="embryo", scale=(2, 0.5, 0.5), units="um")
    fused, decision, height, confidence = layers = add_fusion(viewer, source)
    expected = mf.fuse(STACK)
    assert [layer.name for layer in layers] == [
        "embryo fused",
        "embryo decision",
        "embryo height (µm)",
        "embryo confidence",
    ]
    assert [layer.visible for layer in viewer.layers] == [False, True, False, False, False]
    assert isinstance(decision, Labels)
    assert_array_equal(fused.data, expected.image)
    assert_array_equal(decision.data, expected.decision + 1)
    assert np.allclose(height.data, expected.height * 2)
    assert_array_equal(confidence.data, expected.confidence)
    assert decision.features["height (µm)"][4] == 6
    blue_less_red = [
        decision.get_color(label)[2] - decision.get_color(label)[0] for label in (2, 5)
    ]
    assert blue_less_red[0] > 0 > blue_less_red[1]
    assert decision.colormap.map(0)[3] == 0


@pytest.mark.parametrize(
    "wrap",
    [
        lambda s: da.from_array(s, (1, 20, 20)),
        lambda s: zarr.array(s, chunks=(1, 20, 20)),
        lambda s: xr.DataArray(s, dims=("z", "y", "x")),
        lambda s: xr.DataArray(s.transpose(1, 2, 0), dims=("y", "x", "plane")),
        lambda s: [s, s[:, ::2, ::2]],
    ],
    ids=["dask", "zarr", "xarray", "xarray with z last", "multiscale"],
)
def test_any_kind_of_layer(viewer, wrap):
    fused = add_fusion(viewer, viewer.add_image(wrap(STACK)))[0]
    assert isinstance(fused.data, np.ndarray)
    assert_array_equal(fused.data.squeeze(), mf.fuse(STACK).image)


def test_rgb_stays_rgb_and_a_narrow_result_stays_grey(viewer):
    colour = (np.stack([STACK] * 3, -1) // 16).astype(np.uint8)
    fused, decision = add_fusion(viewer, viewer.add_image(colour, rgb=True), "max")
    assert fused.rgb
    assert decision.data.shape == (48, 64)
    narrow = viewer.add_image(np.zeros((40, 5, 40, 3)), rgb=False)
    assert not add_fusion(viewer, narrow, "max", axes="TZYX")[0].rgb


def test_one_layer_per_channel(viewer):
    data = np.stack([STACK, two_halves(sharp=(4, 0), seed=1)])
    sources = viewer.add_image(data, channel_axis=0, name=["egg DAPI", "egg GFP"], gamma=0.7)
    assert len(add_fusion(viewer, sources)) == 8
    with pytest.warns(mf.FusionWarning, match="egg DAPI keep only"):
        layers = add_fusion(viewer, sources, reference_channel="egg GFP")
    assert len(layers) == len(viewer.layers) - 2 == 5
    assert [layer.name for layer in layers[:3]] == [
        "egg DAPI fused",
        "egg GFP fused",
        "egg decision",
    ]
    with pytest.warns(mf.FusionWarning):
        expected = mf.fuse(data, axes="CZYX", reference_channel=1).image
    for layer, source, image in zip(layers, sources, expected, strict=False):
        assert_array_equal(layer.data, image)
        for name in ("colormap", "blending", "contrast_limits", "gamma"):
            assert getattr(layer, name) == getattr(source, name)


def test_a_stack_that_would_shine_through_is_hidden(viewer):
    source = viewer.add_image(STACK, blending="additive")
    add_fusion(viewer, source, "max")
    assert not source.visible


def test_one_layer_per_plane(viewer):
    planes = [viewer.add_image(plane, scale=(3, 3)) for plane in STACK]
    fused = add_fusion(viewer, planes)[0]
    assert_array_equal(fused.data, mf.fuse(STACK).image)
    assert tuple(fused.scale) == (3, 3)


def test_a_rolled_view_names_z_only_if_its_slider_is_the_short_axis(viewer):
    side_on = viewer.add_image(STACK)
    viewer.dims.order = (1, 0, 2)
    assert_array_equal(add_fusion(viewer, side_on, "max")[0].data, STACK.max(0))
    z_last = viewer.add_image(STACK.transpose(1, 2, 0))
    viewer.dims.order = (2, 0, 1)
    assert_array_equal(add_fusion(viewer, z_last, "max")[0].data[..., 0], STACK.max(0))


@pytest.mark.parametrize("planes", [4, 5])
@pytest.mark.parametrize("axes", ["TZYX", "ZTYX"])
def test_results_lie_over_the_source_at_every_slider_position(viewer, axes, planes):
    data = LAPSE[:, :planes] if axes == "TZYX" else LAPSE[:, :planes].swapaxes(0, 1)
    affine = np.eye(5)
    affine[2:4, 2:] = [[1.1, 0.2, 7], [0, 0.9, -3]]
    source = viewer.add_image(
        data,
        scale=(3, 2, 0.5, 0.4),
        translate=(6, -4, 10, 20),
        rotate=30,
        affine=affine,
        units=["s" if letter == "T" else "um" for letter in axes],
        axis_labels=list(axes),
    )
    ranges = viewer.dims.range
    layers = add_fusion(viewer, source, "sharpest-plane")
    assert viewer.dims.range[:2] == ranges[:2]
    assert viewer.layers.units == source.units
    image = mf.fuse(data, "sharpest-plane", axes=axes).image
    for layer in layers:
        layer.visible = True
    for at in np.ndindex(data.shape[:2]):
        viewer.dims.current_step = (*at, 0, 0)
        world = source.data_to_world((*at, 7, 50))
        assert layers[0].get_value(world, world=True) == image[at[axes.index("T")], 7, 50]
        for layer in layers:
            assert np.allclose(layer.world_to_data(world)[-2:], (7, 50))
            assert layer.get_value(world, world=True) is not None


def test_running_again_updates_the_same_layers_and_leaves_copies_alone(viewer):
    source = viewer.add_image(STACK)
    first = add_fusion(viewer, source)
    data, state, _ = first[0].as_layer_data_tuple()
    copy = viewer.add_image(data.copy(), name="copy", metadata=state["metadata"])
    first[0].name, first[0].gamma, source.scale = "mine", 0.5, (1, 2, 2)
    second = add_fusion(viewer, source, "max")
    assert second == first[:2]
    assert list(viewer.layers) == [source, *second, copy]
    assert (second[0].name, second[0].gamma, tuple(second[0].scale)) == ("mine", 0.5, (2, 2))
    assert_array_equal(second[0].data, STACK.max(0))
    assert_array_equal(copy.data, mf.fuse(STACK).image)


def test_quality_maps_carry_their_value(viewer):
    source = viewer.add_image(STACK, name="s")
    names = ["qabf", "piella_qw", "gradient_similarity"]
    fused, _, *maps = add_fusion(viewer, source, "max", metrics=names, planes=slice(1, 4))
    for name, layer in zip(names, maps, strict=True):
        value = getattr(mf.metrics, name)(STACK[1:4], fused.data)
        assert layer.metadata["value"] == pytest.approx(value)
        assert layer.name.endswith(f"= {value:.3f}")
        expected = getattr(mf.metrics, f"{name}_map")(STACK[1:4], fused.data)
        assert np.allclose(layer.data, expected, equal_nan=True)


def test_a_lazy_time_lapse_is_fused_as_it_is_viewed(viewer):
    watched = Watched(LAPSE)
    source = viewer.add_image(
        watched.as_dask((1, 5, 48, 64)), visible=False, contrast_limits=(0, 4e3)
    )
    viewer.dims.current_step = (1, 0, 0, 0)
    watched.reads.clear()
    fused, decision, *_ = add_fusion(viewer, source, "adaptive", axes="TZYX", lazy=True)
    decision.visible = True
    assert [index[0].start for index in watched.reads] == [1]
    viewer.dims.current_step = (2, 0, 0, 0)
    assert [index[0].start for index in watched.reads] == [1, 2]
    assert fused.get_value((2, 0, 9, 9)) == mf.fuse(LAPSE[2]).image[9, 9]
    assert not decision.editable


@pytest.mark.parametrize("lazy", [False, True])
def test_the_default_chooses_as_fuse_does(viewer, lazy):
    lapse = LAPSE.copy()
    lapse[:, 2] //= 2
    expected = mf.fuse(lapse, axes="TZYX")
    fused = add_fusion(viewer, viewer.add_image(lapse), axes="TZYX", lazy=lazy)[0]
    result = fused.metadata["multifocus"].shown.result
    assert expected.settings["match_brightness"]
    assert (result.settings, set(result.notes)) == (expected.settings, set(expected.notes))
    assert_array_equal(fused.data[:, 0], expected.image)


def test_a_sum_gets_a_contrast_of_its_own(viewer):
    source = viewer.add_image(STACK)
    assert add_fusion(viewer, source, "sum")[0].contrast_limits[1] > 3 * STACK.max()
    assert add_fusion(viewer, source, "max")[0].contrast_limits == source.contrast_limits


def test_a_result_too_large_for_memory_is_shown_from_a_store_that_goes_with_it(viewer, monkeypatch):
    monkeypatch.setattr(disk_store, "memory_budget", lambda: 1000)
    stack = np.tile(STACK[1:4], (1, 1, 70))
    fused, decision = add_fusion(viewer, viewer.add_image(stack), "max")
    assert fused.multiscale
    assert decision.multiscale
    assert_array_equal(fused.data[0], stack.max(0))
    assert_array_equal(decision.data[0], stack.argmax(0) + 1)
    folder = fused.metadata["multifocus"].shown.keep.folder
    assert folder.is_dir()
    viewer.layers.clear()
    del fused, decision
    viewer.add_image(STACK)  # napari remembers the layer that was last current
    gc.collect()
    assert not folder.exists()


def test_a_result_does_not_keep_a_deleted_stack_in_memory(viewer):
    add_fusion(viewer, viewer.add_image(STACK.copy()), "max")
    pixels = weakref.ref(viewer.layers.pop(0).data)
    gc.collect()
    assert pixels() is None


def test_refusals_add_nothing(viewer):
    stack, lapse, flat = (viewer.add_image(data) for data in (STACK, LAPSE, STACK[0]))
    labels = viewer.add_labels(STACK)
    for layers, arguments, words in [
        (flat, {}, "one picture"),
        (lapse, {}, "which axis is Z"),
        (labels, {}, "not an image layer"),
        ([stack, flat], {}, "differ in size"),
        ([], {}, "No layer"),
        (stack, {"axes": "TYX"}, "called time"),
        (stack, {"metrics": ["entropy"]}, "no quality map"),
        (stack, {"nonsense": 1}, "no option"),
    ]:
        with pytest.raises(mf.FusionError, match=words):
            add_fusion(viewer, layers, **arguments)
    assert len(viewer.layers) == 4


def test_it_needs_no_qt():
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['qtpy', 'PyQt6', 'PySide6']))\n"
        "import numpy, napari.components, napari_multifocus.viewer as v\n"
        "viewer = napari.components.ViewerModel()\n"
        "assert v.add_fusion(viewer, viewer.add_image(numpy.ones((3, 9, 9))), 'max')"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
