import gc

import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from napari_multifocus.viewer import add_fusion
from support import two_halves

STACK = two_halves()
CENTRE = np.s_[22:27, 14:19]


def dab(decision, label, *leading):
    decision.brush_size = 12
    decision.paint((*leading, 24, 16), label)


@pytest.mark.parametrize("visible", [True, False])
def test_painting_shows_at_once_and_can_be_undone_redone_and_erased(viewer, visible):
    fused, decision, height, _ = add_fusion(viewer, viewer.add_image(STACK, scale=(2, 1, 1)))
    decision.visible, before = visible, fused.data.copy()
    dab(decision, 5)
    after = fused.data.copy()
    assert_array_equal(after[CENTRE], STACK[4][CENTRE])
    assert fused.get_value((24, 16)) == STACK[4, 24, 16]
    assert height.data[24, 16] == 8
    decision.undo()
    assert_array_equal(fused.data, before)
    decision.redo()
    assert_array_equal(fused.data, after)
    dab(decision, 0)
    assert_array_equal(fused.data, before)
    dab(decision, 77)
    assert_array_equal(fused.data, before)


def test_linked_channels_follow_and_other_time_points_do_not(viewer):
    data = np.stack([[STACK, STACK // 2]] * 2)
    sources = viewer.add_image(data, channel_axis=1)
    *fused, decision, _, _ = add_fusion(viewer, sources, axes="TZYX", reference_channel=0)
    viewer.dims.current_step = (1, 3, 0, 0)
    decision.visible = True
    dab(decision, 5, 1, 0)
    for layer, channel in zip(fused, data[0], strict=True):
        assert_array_equal(layer.data[1, 0][CENTRE], channel[4][CENTRE])
        assert not np.array_equal(layer.data[0, 0][CENTRE], channel[4][CENTRE])


def test_a_channel_with_its_own_decision_is_painted_alone(viewer):
    sources = viewer.add_image(np.stack([STACK, STACK]), channel_axis=0)
    first, second, _, decision = add_fusion(viewer, sources, "max")
    dab(decision, 5)
    assert_array_equal(first.data, STACK.max(0))
    assert_array_equal(second.data[CENTRE], STACK[4][CENTRE])


def test_setting_the_data_counts_as_painting(viewer):
    fused, decision = add_fusion(viewer, viewer.add_image(STACK), "max")
    decision.data = np.full((48, 64), 3)
    assert_array_equal(fused.data, STACK[2])
    decision.data[:10] = 1
    assert_array_equal(fused.data[:10], STACK[0, :10])


def test_fusing_again_keeps_the_retouching(viewer):
    source = viewer.add_image(STACK)
    fused, decision, *_ = add_fusion(viewer, source)
    dab(decision, 5)
    for method in ("max", "min", "adaptive"):
        add_fusion(viewer, source, method)
        assert_array_equal(fused.data[CENTRE], STACK[4][CENTRE])
        assert (decision.data[CENTRE] == 5).all()
        assert_array_equal(fused.data[:, 40:], mf.fuse(STACK, method).image[:, 40:])


def test_retouching_that_does_not_fit_the_new_result_stays_in_its_own_layers(viewer):
    sources = viewer.add_image(np.stack([STACK, STACK]), channel_axis=0)
    fused, _, decision = add_fusion(viewer, sources, "max", reference_channel=0)
    dab(decision, 5)
    assert fused not in add_fusion(viewer, sources, "max")
    assert fused in viewer.layers
    assert fused.name.endswith("(retouched)")
    assert_array_equal(fused.data[CENTRE], STACK[4][CENTRE])


def test_painting_without_the_stack_says_so(viewer):
    fused, decision = add_fusion(viewer, viewer.add_image(STACK), "max")
    del viewer.layers[0]
    gc.collect()
    dab(decision, 5)
    assert "deleted" in notification_manager.records[-1].message
    assert_array_equal(fused.data, STACK.max(0))
