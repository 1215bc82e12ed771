"""An xarray keeps what it knows on the way in, and gets it back."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import napari_multifocus as mf
from support import two_halves

PIXELS = np.stack([[two_halves(seed=t + c) for c in range(2)] for t in range(3)])


def labelled(outer="t", channel="c", **attrs):
    coords = {channel: ["DAPI", "GFP"], outer: np.arange(3) * np.timedelta64(120 * 10**9, "ns")}
    for dim, size, step in zip("zyx", PIXELS.shape[2:], (0.4, 0.1, 0.1), strict=True):
        coords[dim] = (dim, 7 + step * np.arange(size), attrs)
    return xr.DataArray(PIXELS, coords, (outer, channel, *"zyx"))


@pytest.mark.parametrize(
    "names", [("t", "c"), ("time", "channel"), ("elapsed", "marker"), ("T", "wavelength")]
)
def test_names_steps_and_units_go_in_and_come_back(names, tmp_path):
    result = mf.fuse(labelled(*names, units="micrometer").chunk(), "max")
    assert (result.axes, result.channel_names) == ("TCYX", ("DAPI", "GFP"))
    assert (result.z_step, result.z_unit) == (0.4, "µm")
    assert (result.scale, result.units) == ((120, 1, 0.1, 0.1), ("s", None, "µm", "µm"))
    back = result.to_xarray()
    assert back.chunks
    assert back.dims == (*names, "y", "x")
    assert mf.open_result(mf.save(result, tmp_path / "a.tif")).to_xarray().dims == back.dims
    assert_array_equal(back.sel({names[1]: "GFP"}), PIXELS[:, 1].max(1))
    assert_allclose(back.x, labelled().x)
    assert back.x.units == "µm"


@pytest.mark.parametrize("outer", ["well", "sample", "row", "replicate", "depth"])
def test_any_other_dimension_is_looped_over(outer):
    five = xr.DataArray(PIXELS[[0, 1, 2, 0, 1], 0], dims=(outer, *"zyx"))
    assert_array_equal(mf.fuse(five, "max").image, five.max("z"))


def test_bioio_s_coordinates_are_in_micrometres():
    class BioImage:
        xarray_dask_data = labelled().assign_attrs(unprocessed=None).chunk()

    assert mf.Stack(BioImage()).units[2:] == ("µm",) * 3
    assert mf.Stack(labelled()).units[2:] == (None,) * 3


def test_uneven_planes_get_no_step():
    with pytest.warns(mf.FusionWarning, match="not evenly spaced"):
        assert mf.Stack(labelled(units="um").isel(z=[0, 1, 4])).units[2] is None


@pytest.mark.parametrize(
    "thing",
    [
        None,
        {"z": 1},
        [[1, 2], [[3], 4]],
        labelled().to_dataset(name="a"),
        sparse.eye(4),
        SimpleNamespace(dims=3, shape=(3, 8, 8), dtype=object()),
        SimpleNamespace(shape=(3, 8, 8), dtype=np.dtype("u2")),
        np.ndarray,
    ],
    ids=lambda thing: type(thing).__name__,
)
def test_what_is_no_stack_is_refused(thing):
    with pytest.raises(mf.FusionError):
        mf.fuse(thing)
