import numpy as np
import pytest
from scipy import ndimage

import napari_multifocus as mf
from napari_multifocus import focus_profile
from support import two_halves


def test_the_curves_peak_where_each_half_is_sharp():
    profile = focus_profile(two_halves(planes=12, sharp=(4, 7)))
    assert (profile.at(20, 5).argmax(), profile.at(20, 60).argmax()) == (4, 7)
    assert set(np.argsort(profile.whole)[-2:]) == {4, 7}
    assert profile.useful_planes == slice(3, 9)
    assert not profile.stops_short


def test_a_stack_that_stops_short_is_named_at_the_right_end():
    assert focus_profile(two_halves(sharp=(2, 6))).stops_short == {"last": pytest.approx(0.5)}
    assert list(focus_profile(two_halves(sharp=(0, 2))).stops_short) == ["first"]


@pytest.mark.parametrize("planes", [3, 40])
def test_noise_is_no_specimen_even_beside_a_dropped_frame(planes):
    noise = np.random.default_rng(0).poisson(100, (planes, 200, 210)).astype(np.uint16)
    noise[1] = 0
    specimen = two_halves((48, 210), planes, sharp=(2, 2))
    assert focus_profile(noise).useful_planes == slice(0, planes)
    noise[:, :48] += ndimage.gaussian_filter(specimen, (0, 0.5, 0.5))
    noise[1] = 0
    assert focus_profile(noise).sharpest[2] > 0.9


def test_time_channel_colour_and_missing_pixels():
    early, late = two_halves(sharp=(1, 1)), two_halves(sharp=(3, 3))
    data = np.stack([[early, early], [early, late]]).astype(np.float32)
    data[..., 5, 5] = np.nan
    stack = mf.Stack(data, "TCZYX", channel_names=["a", "b"])
    assert focus_profile(stack, channel="b").whole.argmax() == 1
    assert focus_profile(stack, channel="b", position={"t": 1}).whole.argmax() == 3
    assert focus_profile(np.stack([late] * 3, -1)).whole.argmax() == 3
    with pytest.raises(mf.FusionError, match="no position T=2"):
        focus_profile(stack, position={"T": 2})
