"""How soon the Fuse widget's preview follows a change of option, and how good its estimates are.

    xvfb-run -a python -m benchmarks.speed.preview

The time runs from the change of a control to the new picture being in its layer.
"""

import statistics
import time
from collections.abc import Callable

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

import napari_multifocus as mf
from benchmarks.simulation.scenes import large_grey
from benchmarks.speed.timing import best_time, yardstick
from napari_multifocus._engine.settings import Settings
from napari_multifocus._interactive import time_estimate

EDGE, CHANGES = 1024, 9


def seconds_until(condition: Callable[[], object]) -> float:
    start = time.perf_counter()
    while not condition():
        QApplication.processEvents()
        time.sleep(0.002)
    return time.perf_counter() - start


def time_the_preview(stack: np.ndarray) -> None:
    viewer = napari.Viewer()
    viewer.add_image(stack)
    _, widget = viewer.window.add_plugin_dock_widget("napari-multifocus", "Fuse z-stack")
    ahead = widget.ahead
    widget.form.pick("adaptive")
    seconds_until(lambda: ahead.task.running)
    # A square canvas, with EDGE pixels of the stack's middle on it.
    window, (height, width) = widget.native.window(), viewer.canvas.size
    window.resize(window.width() + height - width, window.height())
    QApplication.processEvents()
    viewer.scene.camera.zoom = min(viewer.canvas.size) / EDGE
    ahead.switch.value = True
    seconds_until(lambda: ahead.view and ahead.view.own)
    (layer,) = ahead.view.own
    control = widget.form.options["smoothing"]
    waits = []
    for number in range(CHANGES):
        seconds_until(lambda: not ahead.task.running)
        QApplication.processEvents()
        before = layer.data
        control.native.stepBy(-1 if number % 2 else 1)
        waits.append(seconds_until(lambda before=before: layer.data is not before))
    print(
        f"Preview of {len(stack)} x {' x '.join(map(str, layer.data.shape))}: median "
        f"{statistics.median(waits):.2f} s, worst {max(waits):.2f} s over {CHANGES} changes"
    )
    print(f"The widget says: {ahead.line.value}")
    viewer.close()


def check_the_estimates(stack: np.ndarray) -> None:
    print(f"\n{'method':20}{'shape':>18}{'foreseen, s':>13}{'taken, s':>10}")
    for name, edge in [("adaptive", 2048), ("nsct", 1024), ("dwt-sparse", 256)]:
        part = mf.Stack(stack[:, :edge, :edge])
        foreseen = time_estimate.foreseen_seconds(part, Settings.of({"method": name}))
        taken = best_time(lambda part=part, name=name: mf.fuse(part, name))
        print(f"{name:20}{part.shape!s:>18}{foreseen:13.1f}{taken:10.1f}")


if __name__ == "__main__":
    large = large_grey()
    print(f"Yardstick: {yardstick(large):.2f} s")
    time_the_preview(large)
    check_the_estimates(large)
