"""What is on the canvas is what the widgets say, whatever the user does."""

import random

import numpy as np
import pytest
from napari.layers import Image, Surface
from numpy.testing import assert_array_equal
from qtpy.QtCore import Qt

import napari_multifocus as mf
from napari_multifocus.viewer._results.fusion_layers import tag_of
from support import two_halves

STACKS = {
    "A": np.stack([two_halves(), two_halves(sharp=(4, 0), seed=1)]),
    "B": two_halves(seed=2)[None],
}


def on_show(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


class User:
    def __init__(self, viewer, dock, press, qtbot):
        self.viewer, self.press, self.qtbot = viewer, press, qtbot
        self.stacks = {
            name: viewer.add_image(
                data, channel_axis=0, name=[f"{name} {c}" for c in range(len(data))]
            )
            for name, data in STACKS.items()
        }
        self.fuse, self.retouch = map(dock, ("Fuse z-stack", "Retouch"))
        qtbot.wait(20)

    def run(self, name):
        self.fuse.stack.choose(tuple(self.stacks[name]))
        self.press(self.fuse.fuse_button, self.fuse)

    def show(self, name):
        self.fuse.showing.buttons[name].native.click()
        self.qtbot.waitUntil(lambda: not self.fuse.busy, timeout=60_000)

    def fused(self, name):
        own = (x for x in self.viewer.layers if tag_of(x) and tag_of(x).role == "image")
        return [x for x in own if tag_of(x).shown.is_of(self.stacks[name])]

    def act(self, draw):
        viewer, name = self.viewer, draw.choice("AB")
        made = [x for x in viewer.layers if all(x not in own for own in self.stacks.values())]

        def run():
            self.run(name)
            assert [x for x in viewer.layers if x.visible] == self.fused(name)
            assert (viewer.dims.ndisplay, set(viewer.dims.displayed)) == (2, {1, 2})
            assert_array_equal(self.fused(name)[0].data, mf.fuse(STACKS[name][0]).image)

        actions = {
            "fuse": run,
            "flip": lambda: self.show(draw.choice(["Stack", "Result"])),
            "height": lambda: self.show("Height"),
            "relief": lambda: self.show("3-D"),
            "paint": self.retouch.paint_button.native.click,
            "preview": self.fuse.ahead.switch.native.click,
            "2-D or 3-D": lambda: setattr(viewer.dims, "ndisplay", 5 - viewer.dims.ndisplay),
            "roll": viewer.dims.roll,
            "delete": lambda: made and viewer.layers.remove(draw.choice(made)),
            "maps": lambda: self.fuse.channel.native.setCurrentIndex(draw.randrange(2)),
        }
        (chosen,) = draw.choices(list(actions), [3, 2, 2, 2, 2, 1, 2, 2, 2, 0.5])
        if chosen != "maps" or self.fuse.channel.native.count() > 1:
            actions[chosen]()
        self.qtbot.wait(15)
        self.qtbot.waitUntil(lambda: not self.fuse.busy, timeout=60_000)
        self.fuse.refresh()
        return f"{chosen} {name}"

    def check(self):
        viewer, showing = self.viewer, self.fuse.showing
        seen = [layer for layer in viewer.layers if layer.visible]
        surfaces = [layer for layer in viewer.layers if isinstance(layer, Surface)]
        painting = self.retouch.paint_button.text == "Stop painting"
        previewing = self.fuse.ahead.switch.value
        assert seen
        assert viewer.canvas.grid.enabled == painting
        assert len(surfaces) == showing.buttons["3-D"].native.isChecked()
        by_height = [layer for layer in viewer.layers if "by height" in layer.name]
        assert by_height == seen * showing.buttons["Height"].native.isChecked()
        assert previewing or not any("preview" in layer.name for layer in viewer.layers)
        for panel in (self.fuse, self.retouch):
            assert "It failed" not in panel.notice.value
        if surfaces:
            assert (seen, viewer.dims.ndisplay) == (surfaces, 3)
            return
        raw = [layer for layer in seen if layer.data.shape[0] == 5]
        if viewer.dims.ndisplay == 3 or 0 in viewer.dims.displayed:
            assert seen == raw
        elif not (painting or previewing):
            assert raw in (seen, [])
            assert len({tag_of(x) and tag_of(x).shown for x in seen}) == 1
        if showing.buttons["Stack"].native.isChecked():
            assert raw
            assert not any(tag_of(layer) for layer in seen)
        if showing.buttons["Result"].native.isChecked():
            assert all(isinstance(x, Image) and tag_of(x).shown is self.fuse._shown() for x in seen)


@pytest.fixture
def user(viewer, dock, press, qtbot):
    yield User(viewer, dock, press, qtbot)
    viewer.dims.ndisplay, viewer.dims.order = 2, range(viewer.dims.ndim)


@pytest.mark.parametrize("seed", range(2))
def test_random_actions(user, seed):
    draw, done = random.Random(seed), []
    user.run("A")
    for _ in range(20):
        try:
            done.append(user.act(draw))
            user.check()
        except AssertionError as error:
            error.add_note(f"After {done}, on show: {on_show(user.viewer)}")
            raise


def test_the_switch_its_key_and_the_eyes(viewer, user, qtbot):
    user.run("A")
    assert len(viewer.layers) == 3 + 2 + 3
    viewer.layers["A 0 fused"].visible = False
    assert on_show(viewer) == ["A 1 fused"]
    canvas = viewer.window._qt_viewer.canvas.native
    qtbot.keyClick(canvas, Qt.Key.Key_B, Qt.KeyboardModifier.ShiftModifier)
    assert (on_show(viewer), user.fuse.showing.buttons["Stack"].native.isChecked()) == (
        ["A 1"],
        True,
    )
    viewer.layers["A 0 fused"].visible = True
    assert on_show(viewer) == ["A 0 fused"]
    user.fuse.channel.value = 1
    assert [layer.name for layer in viewer.layers[-3:]] == [
        f"A 1 {title}" for title in ("decision", "height (planes)", "confidence")
    ]
    assert_array_equal(viewer.layers[-2].data, mf.fuse(STACKS["A"][1]).height)


@pytest.mark.parametrize("how", ["the 2-D button", "deleting it"])
def test_leaving_the_relief(viewer, user, press, qtbot, how):
    user.run("B")
    del viewer.layers["B 0 decision"]
    camera = viewer.scene.camera
    camera.zoom = 3
    user.show("3-D")
    if how == "deleting it":
        del viewer.layers["B 0 relief"]
    else:
        viewer.dims.ndisplay = 2
    qtbot.wait(20)
    assert (on_show(viewer), viewer.dims.ndisplay, camera.zoom) == (
        ["B 0 fused"],
        2,
        pytest.approx(3),
    )
    assert viewer.dims.current_step[0] == 2
    camera.zoom = 5
    user.run("B")
    assert camera.zoom == pytest.approx(5)


def test_a_selected_result_that_is_not_on_show_is_said_to_be_hidden(viewer, user, until):
    user.run("A")
    user.run("B")
    viewer.layers.selection.active = user.fused("A")[0]
    until(lambda: user.fuse.account.state.value.startswith("A (hidden): "))
    user.show("Result")
    until(lambda: user.fuse.account.state.value.startswith("Result: "))


def test_a_roll_shows_the_stack_and_rolling_back_the_result(viewer, user):
    user.run("B")
    viewer.dims.roll()
    assert on_show(viewer) == ["B 0"]
    assert "from the side" in user.fuse.stack.summary.value
    viewer.dims.order = (0, 1, 2)
    assert on_show(viewer) == ["B 0 fused"]


def test_tiles_stay_on_show_together(viewer, dock, press):
    fuse = dock("Fuse z-stack")
    for name, left in (("a", 0), ("b", 58)):
        viewer.add_image(STACKS["B"][0], name=name, translate=(0, 0, left))
        press(fuse.fuse_button, fuse)
    assert on_show(viewer) == ["a fused", "b fused"]
