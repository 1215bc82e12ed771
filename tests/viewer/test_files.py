from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.plugins._npe2 import file_extensions_string_for_layers
from npe2 import PluginManifest
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus.viewer import add_fusion
from napari_multifocus.viewer._stacks.script import axes_for_file, axes_from_file, python_script
from napari_multifocus.viewer._stacks.source import Source
from support import DATA, needs_data, two_halves

PLUGIN = "napari-multifocus"
HYPERSTACK = np.stack(
    [[two_halves(seed=2 * t + c) for c in range(2)] for t in range(2)], 0
).swapaxes(1, 2)


@pytest.fixture
def hyperstack(tmp_path):
    path = tmp_path / "egg.tif"
    metadata = {"axes": "TZCYX", "spacing": 2.0, "unit": "um"}
    tifffile.imwrite(path, HYPERSTACK, imagej=True, resolution=(4, 4), metadata=metadata)
    return path


def test_the_manifest_is_valid_and_all_it_names_can_be_imported():
    manifest = PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml")
    manifest.validate_imports()
    assert manifest.contributions.menus["napari/layers/project"][0].command == f"{PLUGIN}.fuse"


def test_the_reader_gives_one_calibrated_lazy_layer_per_channel(viewer, hyperstack):
    layers = viewer.open(hyperstack, plugin=PLUGIN)
    assert len(layers) == 2
    for channel, layer in enumerate(layers):
        assert not isinstance(layer.data, np.ndarray)
        assert_array_equal(layer.data, HYPERSTACK[:, :, channel])
        assert layer.axis_labels == tuple("TZYX")
        assert tuple(layer.scale) == (1, 2, 0.25, 0.25)
        assert [str(unit) for unit in layer.units[1:]] == ["micrometer"] * 3


def test_axes_and_calibration_come_from_the_file_that_naparis_reader_opened(
    viewer, hyperstack, tmp_path
):
    (layer,) = viewer.open(hyperstack, plugin="napari")
    fused, _, height, _ = add_fusion(viewer, layer)
    expected = mf.fuse(HYPERSTACK, axes="TZCYX")
    assert_array_equal(fused.data[:, 0], expected.image)
    assert np.allclose(height.data[:, 0], expected.height * 2)
    fused.save(str(tmp_path / "out.ome.tif"), plugin=PLUGIN)
    assert mf.open_stack(tmp_path / "out.ome.tif").scale[-1] == 0.25


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr"])
def test_a_saved_result_reopens_with_its_maps_and_its_retouching(
    viewer, hyperstack, tmp_path, name
):
    layers = add_fusion(viewer, viewer.open(hyperstack, plugin=PLUGIN), reference_channel=1)
    layers[2].paint((0, 0, 24, 16), 5)
    viewer.layers.selection = set(layers)
    assert viewer.layers.save(str(tmp_path / name), selected=True, plugin=PLUGIN)
    reopened = viewer.open(tmp_path / name, plugin=PLUGIN)
    assert reopened[0].data[0, 0, 24, 16] == HYPERSTACK[0, 4, 0, 24, 16]
    for old, new in zip(layers, reopened, strict=True):
        assert (type(new), new.visible, new.units) == (type(old), old.visible, old.units)
        assert_array_equal(new.data, old.data)
        assert np.allclose(new.extent.world, old.extent.world)


def test_plain_layers_are_saved_as_channels_and_their_names_stay_text(viewer, tmp_path):
    names = ["=1+1", "<b>x</b>"]
    viewer.add_image(HYPERSTACK[0], channel_axis=1, name=names, scale=(2, 3, 3), units=["um"] * 3)
    viewer.layers.save(str(tmp_path / "out.ome.tif"), plugin=PLUGIN)
    stack = mf.open_stack(tmp_path / "out.ome.tif")
    assert (stack.axes, stack.channel_names) == ("CZYX", tuple(names))
    assert (stack.scale[1:], stack.units[1:]) == ((2, 3, 3), ("µm",) * 3)
    assert_array_equal(stack.data, HYPERSTACK[0].swapaxes(0, 1))


def test_the_writer_never_replaces_the_input(viewer, tmp_path):
    path = mf.save(mf.Stack(two_halves()), tmp_path / "in.ome.tif")
    fused = add_fusion(viewer, viewer.open(path, plugin=PLUGIN), "max")[0]
    with pytest.raises(OSError, match=r"in\.ome\.tif"):
        fused.save(str(path), plugin=PLUGIN)
    assert mf.open_stack(path).axes == "ZYX"


def test_heights_run_the_way_of_a_negative_step(viewer, tmp_path):
    path = mf.save(mf.Stack(two_halves(), "ZYX", (-2, 1, 1), ["µm"] * 3), tmp_path / "in.ome.tif")
    (layer,) = viewer.open(path, plugin=PLUGIN)
    height = add_fusion(viewer, layer)[2]
    assert layer.scale[0] == 2
    assert np.median(height.data[:, 40:]) == pytest.approx(-6, abs=0.3)


def test_every_scene_of_a_file_is_opened(viewer, tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.ome.tif") as file:
        for seed in range(2):
            file.write(two_halves(seed=seed), metadata={"axes": "ZYX"})
    layers = viewer.open(tmp_path / "two.ome.tif", plugin=PLUGIN)
    assert [layer.visible for layer in layers] == [True, False]
    assert_array_equal(layers[1].data, two_halves(seed=1))


def test_the_script_repeats_the_run_on_the_file_or_else_on_the_layers(viewer, hyperstack):
    layers = viewer.open(hyperstack, plugin=PLUGIN)
    settings = {"method": "max", "reference_channel": 1, "planes": "1:"}
    swapped = Source(layers, "CZTYX")
    assert axes_for_file(Source(layers, "CTZYX")) is None
    assert axes_for_file(swapped) == "ZTCYX"
    assert axes_from_file(swapped, "ZTCYX") == "ZTYX"
    exec(python_script(swapped, settings), {})
    saved = mf.open_stack(hyperstack.with_name("egg_fused.ome.tif"))
    assert_array_equal(saved.data, mf.fuse(HYPERSTACK, axes="ZTCYX", **settings).image)

    layers[1].name = 'it\'s "odd"'
    names = {"viewer": viewer}
    exec(python_script(Source(layers[1:], "TZYX"), {"method": "min"}), names)
    assert_array_equal(names["layers"][0].data[:, 0], HYPERSTACK[:, :, 1].min(1))


@pytest.mark.parametrize(("key", "count"), [("pond_water", 1), ("cells", 2), ("epithelium", 2)])
def test_the_samples_say_that_they_are_simulated_and_no_one_plane_is_sharp(viewer, key, count):
    layers = viewer.open_sample(PLUGIN, key)
    assert len(layers) == count
    assert all("simulated" in layer.name and layer.rgb == (count == 1) for layer in layers)
    assert mf.focus_profile(layers[0].data).sharpest.max() < 0.4


@needs_data
@pytest.mark.parametrize("plugin", ["napari", PLUGIN])
@pytest.mark.parametrize("name", ["nucleus.tif", "neuron.tif", "skeleton.tif", "mitosis.tif"])
def test_real_stacks_fuse_alike_through_either_reader(viewer, name, plugin):
    path = DATA / "stacks" / name
    layers = add_fusion(viewer, viewer.open(path, plugin=plugin), "mean")
    fused = np.squeeze([layer.data for layer in layers if layer.visible])
    assert_array_equal(fused, mf.fuse(mf.open_stack(path), "mean").image)


@pytest.mark.parametrize("reader", [PLUGIN, "napari"])
def test_a_tile_keeps_its_place_and_colour_through_the_viewer(viewer, tmp_path, reader):
    units, origin = dict.fromkeys("YX", "µm"), {"Y": -30, "X": 120}
    tile = mf.Stack(two_halves(), "ZYX", [1, 0.5, 0.5], units, None, "", (), origin, ["#FF8000"])
    (layer,) = viewer.open(mf.save(tile, tmp_path / "tile.ome.tif"), plugin=reader)
    fused = add_fusion(viewer, layer, "max")[0]
    fused.save(str(tmp_path / "fused.ome.tif"), plugin=PLUGIN)
    again = viewer.open(tmp_path / "fused.ome.tif", plugin=PLUGIN)[0]
    assert (again.translate.tolist(), again.colormap.name) == ([-30, 120], fused.colormap.name)
    assert mf.open_result(tmp_path / "fused.ome.tif").channel_colours == ("#FF8000",)
    again.translate, again.colormap = (5, 6), "cyan"
    again.save(str(tmp_path / "moved.ome.tif"), plugin=PLUGIN)
    moved = mf.open_result(tmp_path / "moved.ome.tif")
    assert (moved.origin, moved.channel_colours) == ((5, 6), ("#00FFFF",))


def test_ome_tiff_is_our_first_offer_and_a_name_gets_its_ending(viewer, tmp_path):
    fused = add_fusion(viewer, viewer.add_image(two_halves()), "max")[0]
    writers = file_extensions_string_for_layers([fused])[1]
    ours = [writer for writer in writers if writer.command.startswith(PLUGIN)]
    saved = [viewer.layers.save(tmp_path / "a 0.5", selected=True, _writer=w)[0] for w in ours]
    assert [Path(path).name[5:] for path in saved] == [".ome.tif", ".ome.zarr", ".png"]
    with pytest.raises(OSError, match=r"^'a 0\.5\.ome\.tif' already exists"):
        viewer.layers.save(tmp_path / "a 0.5", selected=True, _writer=ours[0])
