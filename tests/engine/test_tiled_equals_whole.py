import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_multifocus as mf
from small_scenes import scene
from support import no_sheet, two_halves


def assert_same(tiled, whole):
    for name, expected in whole.arrays().items():
        found = getattr(tiled, name)
        assert found.dtype == expected.dtype
        if expected.dtype.kind == "f":
            spread = np.nanmax(np.abs(expected))
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * spread, err_msg=name)
        else:
            np.testing.assert_array_equal(found, expected, err_msg=name)


@no_sheet
@pytest.mark.parametrize("method", mf.methods.METHODS)
@settings(max_examples=4)
@given(st.data())
def test_tiles_and_chunks_never_change_the_result(method, data):
    # Long enough that inner tiles do not see either end, whatever the method's halo.
    halo = mf.methods.METHODS[method]().halo
    length = 3 * halo + data.draw(st.integers(40, 90), label="length")
    width = data.draw(st.integers(9, 45), label="width")
    stack = two_halves((width, length), planes=3, sharp=(0, 2), seed=length)
    stack += np.random.default_rng(width).integers(0, 200, stack.shape, dtype=np.uint16)
    axes = data.draw(st.sampled_from(["ZYX", "ZXY"]))
    kind = data.draw(st.sampled_from(["grey", "rgb", "float"]))
    if kind == "rgb":
        stack, axes = (stack[..., None] // [17, 20, 31]).astype(np.uint8), axes + "S"
    if kind == "float":
        stack = stack.astype(np.float32)
        stack[1, ::7, ::5] = stack[:, 2:8, halo : 2 * halo + 9] = np.nan
    tile = data.draw(st.integers(max(16, halo // 2), halo + 30), label="tile")
    chunks = [data.draw(st.integers(max(1, size // 4), size)) for size in stack.shape]

    whole = mf.fuse(stack, method, axes=axes, tile=4096)
    assert_same(
        mf.fuse(da.from_array(stack, chunks), method, axes=axes, tile=tile).compute(), whole
    )


def test_a_second_layer_is_the_same_in_tiles():
    stack = np.tile(scene("hairs")[0], (1, 1, 5))
    stack += np.random.default_rng(0).integers(0, 50, stack.shape, dtype=np.uint16)
    assert_same(*(mf.fuse(stack, "adaptive", tile=tile) for tile in (48, 4096)))


def test_hidden_seams_are_the_same_in_tiles():
    stack = two_halves((70, 411), planes=3, sharp=(0, 2)) // 20
    stack += np.random.default_rng(0).integers(0, 200, stack.shape, dtype=np.uint16)
    tiled, whole = (mf.fuse(stack, "sharpest-plane", hide_seams=True, tile=t) for t in (48, 4096))
    assert_same(tiled, whole)


@pytest.mark.parametrize("levels", [5, 6])
def test_the_halo_grows_with_the_default_method_s_levels(levels):
    halo = mf.methods.Adaptive(levels=levels).halo
    stack = two_halves((70, 3 * halo + 77), planes=4, sharp=(0, 2))
    stack += np.random.default_rng(0).integers(0, 900, stack.shape, dtype=np.uint16)
    assert_same(mf.fuse(stack, levels=levels, tile=128), mf.fuse(stack, levels=levels, tile=4096))
