"""Fuse a sample stack, in napari or to files. `scripts/demo` installs what this needs."""

import argparse
from pathlib import Path

import napari_multifocus as mf
from napari_multifocus._engine.regions import crop
from napari_multifocus.viewer._plugin.samples import pond_water


def in_napari() -> None:
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-multifocus", "pond_water")
    _, widget = viewer.window.add_plugin_dock_widget("napari-multifocus", "Fuse z-stack")
    widget.fuse()
    napari.run()


def to_files(folder: Path) -> None:
    print("There is no display, so the result goes to files.")
    stack = pond_water()
    middle = stack.sizes["Z"] // 2
    result = mf.fuse(stack)
    for what, name, about in (
        (crop(stack, {"Z": slice(middle, middle + 1)}), "one_plane.png", "One plane of the stack"),
        (result, "fused.png", "The fused image"),
        (result, "fused.ome.tif", "The same with its maps and calibration"),
    ):
        print(f"{about}: {mf.save(what, folder / name, overwrite=True).resolve()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, help="write into this folder, and open no window")
    if output := parser.parse_args().output:
        to_files(output)
    else:
        in_napari()
