"""The default leaves a sound stack as it is, mends a faulty one, and says what it did."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_multifocus as mf
import small_scenes
from benchmarks.quality import choices
from benchmarks.simulation import scenes, specimens
from benchmarks.simulation.microscope import Camera
from benchmarks.simulation.scenes import psnr
from napari_multifocus._diagnosis.choosing import choose
from napari_multifocus._engine.settings import Settings
from napari_multifocus.metrics._comparison import compare
from simulated_plate import field
from support import DATA, Watched, needs_data, no_sheet, texture

SHEET, TRUTH, _ = small_scenes.scene("bright")
CLEAR, INSIDE = small_scenes.clear_cells(), np.s_[12:-12, 12:-12]
NOTHING = {"method": "adaptive", "align": None, "match_brightness": False}
KINDS_OF_PIXEL = [("u2", 1), ("u1", 0.05), (">i4", -1.0), ("f4", 1e-20), ("f8", 1e200), ("?", 1)]
PLACES = st.sampled_from([np.s_[0], np.s_[1, :12], np.s_[:, 5, 5], np.s_[..., :9]])
VALUES = st.sampled_from([0, 255, np.nan, np.inf, 1e30])


def lit(gains, stack=SHEET):
    return (stack * np.reshape(gains, (-1, 1, 1))).astype(np.uint16)


def kinds(result):
    return [note.kind for note in result.notes]


def thin_sheet():
    """One confocal plane holds nearly all the light."""
    picture = ndimage.gaussian_filter(texture((128, 128)), 1).clip(0)
    shares = np.reshape([0, 0, 0.01, 0.12, 1, 0.12, 0.01, 0, 0], (-1, 1, 1))
    return np.random.default_rng(0).poisson(500 + shares * picture / 4).astype(np.uint16)


SOUND = {
    **{name: lambda name=name: small_scenes.scene(name)[0] for name in ("bright", "dim", "beads")},
    "fading": lambda: lit(np.exp(-0.25 * np.arange(10))),
    "rising and falling": lambda: lit(1 + 0.5 * np.sin(np.linspace(0, np.pi, 10))),
    "thin sheet": thin_sheet,
    "layers": lambda: small_scenes.two_sheets()[0],
    "noise": lambda: np.random.default_rng(0).integers(0, 999, (8, 64, 64), np.uint16),
}
JITTER = np.random.default_rng(1).uniform(-2, 2, (10, 2)).cumsum(0)
FAULTY = {
    "creep": (lambda: choices.shifted(SHEET, np.outer(range(10), [0.3, 0.4])), "drift"),
    "jitter": (lambda: choices.shifted(SHEET, JITTER), "drift"),
    "bright": (lambda: lit([1, 1, 1, 1, 1.6, 1, 1, 1, 1, 1]), "odd-frame"),
    "dark": (lambda: lit([1, 1, 1, 1, 0.5, 1, 1, 1, 1, 1]), "odd-frame"),
    "flicker": (lambda: lit([1, 1.08, 0.93, 1.05, 0.95, 1.07, 0.9, 1, 1.08, 0.94]), "flicker"),
}


@pytest.mark.filterwarnings("ignore:Plane 4 is much brighter")
@pytest.mark.parametrize("name", SOUND)
def test_a_stack_that_needs_nothing_comes_out_as_from_adaptive(name):
    result, plain = mf.fuse(stack := SOUND[name]()), mf.fuse(stack, "adaptive")
    assert result.settings == plain.settings
    assert_array_equal(result.image, plain.image)
    assert ("layers" in kinds(result)) == (name == "layers")


@pytest.mark.filterwarnings("ignore:Plane 4 is much brighter")
@pytest.mark.parametrize("name", FAULTY)
def test_a_fault_is_mended_and_named_and_the_settings_repeat_it(name):
    make, kind = FAULTY[name]
    result = mf.fuse(stack := make())
    images = mf.fuse(SHEET).image, result.image, mf.fuse(stack, "adaptive").image
    clean, mended, left = (psnr(TRUTH[INSIDE], image[INSIDE]) for image in images)
    assert left < clean - 1.5 < mended
    assert kinds(result) == ["chosen", kind]
    assert result.settings["align"] == ("translation" if kind == "drift" else None)
    assert_array_equal(mf.fuse(stack, **result.settings).image, result.image)


def test_an_odd_frame_is_matched_to_a_fading_stack_and_the_others_are_left():
    gains = np.exp(-0.06 * np.arange(10))
    gains[6] *= 1.7
    found = mf.fuse(lit(gains)).gains
    assert found[6] == pytest.approx(1 / 1.7, 0.02)
    assert (np.delete(found, 6) == 1).all()


def test_a_bump_of_a_few_pixels_is_seen_in_a_large_picture_of_sparse_fibres():
    stack = np.pad(scenes.load("neurites").stack[:16], [(0, 0), (0, 1536), (0, 1536)], "symmetric")
    bumped = choices.shifted(stack, np.outer(np.arange(16) > 6, [3, 2]))
    assert choices.chosen(mf.Stack(bumped, "ZYX")) == {"aligned"}


@pytest.mark.filterwarnings("ignore:The planes look like unrelated")
def test_a_stack_from_a_tilted_light_sheet_is_not_cut_down_to_its_middle():
    spots = np.random.default_rng(0).random((40, 96, 256)) < 1e-3
    long = small_scenes.exposed(1e5 * ndimage.gaussian_filter(1.0 * spots, (2, 1.5, 1.5)))
    stack = np.array([plane[:, 4 * z : 4 * z + 96] for z, plane in enumerate(long)])
    with pytest.warns(mf.FusionWarning, match=r"slide by 15\d px.* about [34]\d% .* deskew"):
        result = mf.fuse(stack)
    assert kinds(result).count("unaligned") == 1
    assert result.transforms is None
    assert "deskew" in mf.advise(stack)[0].message
    assert choices.chosen(mf.Stack(stack[:9], "ZYX")) == {"aligned"}


def test_a_stack_that_slides_as_under_a_stereo_microscope_is_aligned():
    wide = small_scenes.scene("bright")[0]
    width = wide.shape[2] - 9 * len(wide)
    stack = np.array([plane[:, 9 * z : 9 * z + width] for z, plane in enumerate(wide)])
    assert choices.chosen(mf.Stack(stack, "ZYX")) == {"aligned"}


@no_sheet
def test_each_channel_gets_its_own_method_for_all_time_points():
    beads = small_scenes.scene("beads")[0]
    beads = np.pad(beads, [(0, 2), (0, 160), (0, 160)], "symmetric")[tuple(map(slice, CLEAR.shape))]
    empty = np.random.default_rng(0).poisson(CLEAR.mean(), CLEAR.shape).astype(CLEAR.dtype)
    data = np.array([[empty, beads], [CLEAR, beads], [CLEAR, beads]])
    result = mf.fuse(mf.Stack(data, "TCZYX", channel_names=["Brightfield", "DAPI"]))
    assert result.settings["method"] == ["unstained", "adaptive"]
    assert "unstained was chosen for Brightfield" in result.notes[0].message
    assert np.abs(result.height[1, 0] - 5).mean() < 0.2
    assert_array_equal(result.image[1, 1], mf.fuse(beads).image)


def test_the_file_is_believed_before_the_pixels():
    assert mf.fuse(CLEAR).settings["method"] == "unstained"
    result = mf.fuse(mf.Stack(CLEAR, "ZYX", optics=[mf.Optics("fluorescence")]))
    assert result.settings["method"] == "adaptive"
    assert "the file says" in result.notes[0].message


@pytest.mark.parametrize("named", [{"method": "adaptive"}, {"smoothing": 1.0}])
def test_naming_a_method_or_an_option_turns_choosing_off(named):
    stack = choices.shifted(CLEAR, np.resize(JITTER, (len(CLEAR), 2)))
    watched = Watched(stack)
    result = mf.fuse(watched.as_dask((1, 64, 64)), **named)
    assert result.settings.items() >= NOTHING.items()
    assert not watched.reads
    assert mf.fuse(FAULTY["jitter"][0](), align="auto", **named).settings["align"]


def test_a_correction_that_is_turned_off_stays_off():
    assert mf.fuse(FAULTY["jitter"][0](), align=None).transforms is None
    assert mf.fuse(FAULTY["flicker"][0](), match_brightness=False).gains is None


def test_settings_files_without_a_method_give_what_they_gave(tmp_path):
    (tmp_path / "old.json").write_text('{"format": 1, "settings": {"planes": "0:9"}}')
    assert (
        mf.fuse(CLEAR, **mf.read_settings(tmp_path / "old.json")).settings["method"] == "adaptive"
    )
    mf.write_settings({"planes": "0:9"}, tmp_path / "new.json")
    assert (
        mf.fuse(CLEAR, **mf.read_settings(tmp_path / "new.json")).settings["method"] == "unstained"
    )


def test_looking_reads_no_more_of_a_larger_stack():
    def pixels_read(*shape):
        watched = Watched(np.broadcast_to(np.uint16(7), shape))
        mf.fuse(watched.as_dask((1, 1, 512, 512)), axes="TZYX")
        return sum(watched.array[index].size for index in watched.reads)

    assert 0 < pixels_read(40, 4, 8192, 8192) <= pixels_read(8, 4, 4096, 4096)


def test_aligning_draws_no_trails_of_hot_pixels():
    clean = choices.shifted(SHEET, np.outer(range(10), [1, 2]))
    hot = clean.copy()
    hot[:, [30, 50, 60], [40, 80, 60]] = 2 * SHEET.max()
    fused, without = (mf.fuse(s, align="translation").image.astype(float) for s in (hot, clean))
    assert np.abs(fused - without).max() < SHEET.max() / 5


def test_methods_say_where_they_cannot_work():
    with pytest.warns(mf.FusionWarning, match="erases fluorescence"):
        mf.fuse(small_scenes.scene("beads")[0], "unstained")
    with pytest.warns(mf.FusionWarning, match="Most of the sheet was guessed"):
        mf.fuse(SOUND["noise"](), "surface")


def test_a_very_dim_sheet_under_a_glowing_shell_is_followed_and_offered():
    camera = Camera(14, 8, 100)
    scene = specimens.layered(specimens.dome(8, 8), 26, 13, camera, 12, shell=0.6, gap=5)
    assert specimens.within_a_plane(mf.fuse(scene.stack, "surface").height, scene) > 88
    assert "layers" in kinds(mf.fuse(scene.stack))


@needs_data
@pytest.mark.filterwarnings("ignore:The numbering")
@pytest.mark.parametrize("name", sorted(choices.REAL.keys() - {"algae", "pcb"}))
def test_real_stacks_get_what_their_labels_say(name):
    stack = mf.open_stack(DATA / "stacks" / name, axes="TZYX" if "timelapse" in name else None)
    words = choices.REAL[name].split()
    optional = {word[:-1] for word in words if word.endswith("?")}
    assert choices.chosen(stack) - optional == {word for word in words if not word.endswith("?")}


@needs_data
def test_aligning_when_asked_doubles_no_edge():
    stack = mf.open_stack(DATA / "stacks" / "pseudoscorpion.tif")
    with pytest.warns(mf.FusionWarning, match="left unaligned"):
        result = mf.fuse(stack, "adaptive", align="similarity").compute()
    assert (result.transforms == np.eye(3)).all()


@pytest.mark.parametrize(("side", "planes"), [(24, 5), (48, 30), (96, 9), (200, 3)])
def test_noise_and_unrelated_pictures_are_no_clear_cells(side, planes):
    for seed in range(8):
        noise = np.random.default_rng(seed).normal(1000, 30, (planes, side, side))
        stack = mf.Stack(ndimage.gaussian_filter(noise, seed % 4, axes=(1, 2)), "ZYX")
        assert choices.chosen(stack) == set()


def test_auto_can_be_compared_with_a_named_method():
    rows = compare(CLEAR, ["auto", "adaptive"])
    assert [(row.method, row.fusion.settings["method"]) for row in rows] == [
        ("auto", "unstained"),
        ("adaptive", "adaptive"),
    ]


@pytest.mark.filterwarnings("ignore::napari_multifocus.FusionWarning")
@settings(max_examples=20)
@given(st.data())
def test_any_array_that_adaptive_takes_gets_a_choice_that_repeats(data):
    planes = data.draw(st.sampled_from([2, 3, 5, 10]))
    name = data.draw(st.sampled_from(["jitter", "flicker", "clear"]))
    source = FAULTY[name][0]() if name in FAULTY else CLEAR
    stack = source[:planes, : data.draw(st.integers(20, 96)), : data.draw(st.integers(20, 96))]
    dtype, gain = data.draw(st.sampled_from(KINDS_OF_PIXEL))
    stack = (stack * gain).astype(dtype)
    for at, value in data.draw(st.lists(st.tuples(PLACES, VALUES), max_size=2)):
        if stack.dtype.kind == "f" or value in (0, 255):
            stack[at] = np.array(value).astype(dtype)
    axes = data.draw(st.sampled_from(["ZYX", "ZYXS", "YXCZ"]))
    stack = stack if axes == "ZYX" else np.stack([stack, stack, np.zeros_like(stack), stack], -1)
    stack = np.moveaxis(stack, 0, -1) if axes == "YXCZ" else stack
    stack = np.ma.masked_equal(stack, 0) if data.draw(st.booleans()) and stack.any() else stack
    result = mf.fuse(stack, axes=axes)
    assert_array_equal(mf.fuse(stack, **result.settings).image, result.image)
    assert all(piece.message for piece in mf.advise(stack, axes=axes))


@pytest.mark.parametrize("fault", ["drift", "odd-frame"])
def test_hot_pixels_hide_no_fault_of_a_dim_field(fault):
    for seed in range(5):
        assert fault in [note.kind for note in choose(field(seed, fault), Settings())[1]]


def test_an_odd_frame_hides_neither_drift_nor_clear_cells():
    gains = np.where(np.arange(len(CLEAR)) == 3, 1.6, 1)
    assert choices.chosen(mf.Stack(lit(gains, CLEAR), "ZYX")) == {"unstained", "matched"}
    both = lit(gains[:10], FAULTY["jitter"][0]())
    assert mf.fuse(both).gains[3] == pytest.approx(1 / 1.6, 0.01)


def test_a_lens_that_breathes_is_told_from_a_blob_that_blurs():
    rng, blurs = np.random.default_rng(0), np.hypot(1, 0.8 * (np.arange(13) - 6))
    spots = 4000.0 * (rng.random((256, 256)) < 0.003)
    blob = 300.0 * (np.hypot(*np.ogrid[-128:128, -128:128]) < 40)
    for picture, grows in ((spots, 1.003), (blob, 1.0)):
        planes = [ndimage.gaussian_filter(picture, blur) for blur in blurs]
        scales = grows ** (np.arange(13) - 6)
        planes = [
            ndimage.affine_transform(plane, np.eye(2) / k, 127.5 * (1 - 1 / k))
            for plane, k in zip(planes, scales, strict=True)
        ]
        stack = rng.poisson(20 + np.clip(planes, 0, None)).astype("u2")
        found = mf.fuse(stack, "adaptive", align="similarity").transforms[:, 0, 0]
        assert found == pytest.approx(scales, abs=0.002)


@pytest.mark.filterwarnings("ignore:Alignment found nothing")
@pytest.mark.parametrize(("radius", "focus"), [(2, 4), (4, 0), (12, 2)])
def test_a_lone_bead_that_grows_as_it_blurs_is_not_rescaled(radius, focus):
    light = 1000 + 1e5 * (np.hypot(*np.ogrid[-64:64, -55:73]) <= radius)
    planes = [ndimage.gaussian_filter(light, 0.6 + 2 * abs(z - focus)) for z in range(9)]
    stack = np.random.default_rng(0).poisson(planes).clip(0, 4095).astype("u2")
    assert (mf.fuse(stack).image == mf.fuse(stack, "adaptive").image).all()
    asked = mf.align_stack(stack, "similarity").data
    assert np.sum(asked[focus] > 3000) == pytest.approx(np.sum(stack[focus] > 3000), rel=0.1)


def test_dark_stripes_that_reverse_out_of_focus_are_no_clear_cells():
    y, x = np.mgrid[:256, :256]
    ruler = np.fft.fft2(3000 - 2500.0 * ((x % 16 < 3) & (abs(y - 128) < 40)))
    pupil = np.add.outer(*[(np.fft.fftfreq(256) / 0.225) ** 2] * 2)
    waves = 0.3 * (np.arange(15) - 7)[:, None, None]
    spread = abs(np.fft.ifft2((pupil <= 1) * np.exp(2j * np.pi * waves * pupil))) ** 2
    light = np.fft.ifft2(ruler * np.fft.fft2(spread / spread[0].sum())).real
    stack = np.random.default_rng(0).poisson(light).astype("u2")
    assert mf.fuse(stack).settings == mf.fuse(stack, "adaptive").settings


def test_a_shaded_part_of_the_only_sharp_plane_is_brightened_and_stays_sharp():
    rng = np.random.default_rng(0)
    light = ndimage.gaussian_filter(rng.uniform(200, 3800, (160, 200)), 0.7)
    clean = rng.poisson([ndimage.gaussian_filter(light, 2 * abs(z - 2)) for z in range(5)])
    stack = np.stack([clean, clean]).astype("u2")
    stack[1, 2, :80] //= 2
    result = mf.fuse(stack, axes="CZYX")
    assert_array_equal(result.image[0], mf.fuse(stack[0], "adaptive").image)
    assert (result.image[1] - light)[:70].std() < 1.5 * (result.image[0] - light)[:70].std()
    assert_array_equal(mf.fuse(stack, **result.settings | {"tile": 48}).image, result.image)


def nuclei(planes=30, seed=0):
    """Optical sections through round things, of which each lies in a few planes."""
    rng = np.random.default_rng(seed)
    light = ndimage.gaussian_filter(1.0 * (rng.random((planes, 192, 192)) < 4e-4), (1, 2, 2))
    return small_scenes.exposed(3e4 * light * np.sin(np.linspace(0.2, 3, planes))[:, None, None])


def test_one_bump_of_the_stage_in_optical_sections_is_undone():
    bump = np.outer(np.arange(30) > 7, [3, 2])
    assert mf.fuse(nuclei()).transforms is None
    result = mf.fuse(choices.shifted(nuclei(), bump))
    assert np.abs(result.transforms[:, :2, 2] - (bump[15] - bump)).max() < 1


def test_a_bump_in_the_faint_planes_between_two_layers_is_undone():
    light = np.array([1, 1, 1, 1, 1, 0.5, 0.12, 0.12, 0.5, 1, 1, 1, 1, 1])[:, None, None]
    spots = ndimage.gaussian_filter(1.0 * (np.random.default_rng(0).random((192, 192)) < 4e-3), 2)
    bump = np.outer(np.arange(14) > 6, [3, 2])
    result = mf.fuse(choices.shifted(small_scenes.exposed(3e4 * light * spots), bump))
    assert result.settings["align"] == "translation"
    assert np.abs(result.transforms[:, :2, 2] - (bump[7] - bump)).max() < 1
