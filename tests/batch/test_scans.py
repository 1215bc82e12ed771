"""The command stitches."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_multifocus as mf
from commands import fuse
from microscope_files import czi, mm_position, nd2
from napari_multifocus._batch.job import StitchOptions
from napari_multifocus._batch.outputs import plan
from napari_multifocus._batch.run import run_batch
from napari_multifocus._engine.settings import Settings
from small_scans import assert_placed, cut, grid, picture

WHOLE, (SAID, ACTUAL) = picture(), grid()
TILES = cut(WHOLE, ACTUAL)
CELLS = list(np.ndindex(2, 3))


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scan").mkdir()


def stacks(name="scan/tile_{n}.ome.tif"):
    for n, (tile, (y, x)) in enumerate(zip(TILES, SAID, strict=True)):
        units, origin = dict.fromkeys("YX", "µm"), {"Y": 50 + y / 2, "X": 70 + x / 2}
        stack = mf.Stack(np.stack([tile // 2, tile]), "ZYX", [1, 0.5, 0.5], units, origin=origin)
        mf.save(stack, name.format(n=n), overwrite=True)


def pictures(name, tmp_path):
    for n, (tile, (r, c)) in enumerate(zip(TILES, CELLS, strict=True)):
        for k in range(2 if "{k}" in name else 1):
            path = tmp_path / "scan" / name.format(n=n + 1, r=r + 1, c=c + 1, k=k + 1)
            path.parent.mkdir(exist_ok=True)
            tifffile.imwrite(path, tile // (k + 1))


def check(path="out/scan_fused.ome.tif", axes="YX"):
    result = mf.open_result(path)
    assert result.axes == axes
    assert_placed(result, ACTUAL)
    y, x = result.tile_positions[4].astype(int)
    image = np.asarray(result.image).reshape(-1, *result.image.shape[-2:])[0]
    assert_array_equal(image[y : y + 96, x : x + 112], TILES[4])
    return result


def test_a_folder_of_stacks_is_mentioned_rehearsed_stitched_and_then_skipped(tmp_path):
    stacks()
    assert "--stitch" in fuse("scan", "-o", "each")
    assert "--stitch" not in fuse("scan", "-o", "each", "--no-stitch")
    assert "6 tiles, tile_0.ome.tif to" in fuse("scan", "-o", "out", "--stitch", "--dry-run")
    assert not (tmp_path / "out").exists()
    assert "1 fused" in fuse("scan", "-o", "out", "--stitch", "--figure")
    assert check().scale == (0.5, 0.5)
    assert len(list((tmp_path / "out").iterdir())) == 4  # with the figure and the report
    assert "1 skipped" in fuse("scan", "-o", "out", "--stitch")
    assert "not stitched in this way" in fuse("scan", "-o", "out", "--grid", "2x3", status=1)


@pytest.mark.parametrize(
    ("name", "flags", "axes"),
    [
        ("img{n}.tif", "--grid 2x3 --overlap 25%", "YX"),
        ("img_r{r}_c{c}.tif", "--stitch", "YX"),
        ("img_Y00{r}_X00{c}_ch{k}.tif", "--overlap 0,25", "CYX"),
        ("img_r{r}_c{c}_z{k}.tif", "--stitch", "YX"),
        ("img_s{n}_z{k}.tif", "--grid 2x3", "YX"),
        ("tile{n}/img{k}.tif", "--grid 2x3", "YX"),
    ],
)
def test_tiles_are_placed_by_their_names_or_a_grid(tmp_path, name, flags, axes):
    pictures(name, tmp_path)
    fuse("scan", "-o", "a.ome.tif", *flags.split())
    check("a.ome.tif", axes)


@pytest.mark.parametrize(
    ("line", "encoding"),
    [
        ("img{n}.tif; ; ({x}.0, {y}.0)\n", "utf-8"),
        ("D:\\day 1\\IMG{n}.TIF;;({x},{y},0)\r\n\r\n", "utf-8-sig"),
        ("img{n}.tif; ; ({x},0; {y},0)\r\n", "utf-16"),
        ("img{n}.tif\t\t({x},0, {y},0)\n", "cp1252"),
    ],
)
def test_fiji_s_configuration_as_people_save_it(tmp_path, line, encoding):
    pictures("img{n}.tif", tmp_path)
    lines = [line.format(n=n + 1, y=y, x=x) for n, (y, x) in enumerate(SAID)]
    text = "My scan; µm\n# Define the image coordinates\ndim = 2\n" + "".join(lines[::-1])
    (tmp_path / "scan/tileconfiguration.txt").write_bytes(text.encode(encoding))
    fuse("scan", "-o", "out", "--stitch")
    check()
    (tmp_path / "scan/img1.tif").unlink()
    assert "img1.tif failed" in fuse("scan", "-o", "hole", "--stitch", status=1).lower()


def test_a_czi_mosaic_is_stitched_with_no_flag(tmp_path):
    blocks = [
        ({"X": int(x), "Y": int(y), "Z": z, "M": m}, tile[..., None] // (2 - z))
        for z in range(2)
        for m, (tile, (y, x)) in enumerate(zip(TILES, SAID, strict=True))
    ]
    czi(tmp_path / "scan.czi", blocks)
    fuse("scan.czi", "-o", "out")
    check()
    fuse("scan.czi", "-o", "tiles.ome.tif", "--no-stitch")
    assert mf.open_result("tiles.ome.tif").sizes["M"] == 6


def test_the_positions_of_a_micro_manager_run(tmp_path):
    labels = [{"Label": f"Pos{n}"} for n in range(6)]
    plan = {"MicroManagerVersion": "2.0.3", "Prefix": "run", "Frames": 1, "Slices": 2}
    plan |= {"Channels": 1, "Positions": 6, "z-step_um": 1.0, "StagePositions": labels}
    for n, (tile, (y, x)) in enumerate(zip(TILES, SAID, strict=True)):
        file = tmp_path / f"scan/run_MMStack_Pos{n}.ome.tif"
        mm_position(file, plan, n, (x / 2, y / 2), {(0, 0): tile // 2, (0, 1): tile})
    fuse("scan", "-o", "a.ome.tif", "--stitch")
    check("a.ome.tif")


def test_the_positions_of_an_nd2_file(tmp_path):
    points = {
        f"i{n}": {"dPosX": x / 2, "dPosY": y / 2, "dPosZ": 0.0, "dPFSOffset": 0.0, "dPosName": ""}
        for n, (y, x) in enumerate(SAID.tolist())
    }
    loop = 2, {"uiCount": 6, "bUseZ": False, "Points": points}
    nd2(tmp_path / "a.nd2", (np.stack(TILES)[..., None] // 16).astype("u1"), [loop])
    fuse("a.nd2", "-o", "a.ome.tif", "--stitch")
    assert_placed(mf.open_result("a.ome.tif"), ACTUAL)


def test_each_well_of_a_plate_is_one_picture(tmp_path):
    for well in ("B02", "B03"):
        pictures(well + "_s{n}_z{k}.tif", tmp_path)
    fuse("scan", "-o", "out", "--grid", "2x3")
    check("out/scan_B03_fused.ome.tif")
    fuse("scan", "-o", "plate.ome.zarr", "--grid", "2x3")
    assert len(mf.scene_names("plate.ome.zarr")) == 2
    check("plate.ome.zarr/B/3/0")
    assert "2 skipped" in fuse("scan", "-o", "plate.ome.zarr", "--grid", "2x3")


def test_wells_and_other_series_in_one_folder_are_scans_of_their_own():
    for name in ("B02_f", "C03_f", "liver_", "lung_"):
        stacks(f"{'plate' if 'f' in name else 'scan'}/{name}{{n}}.ome.tif")
    fuse("plate", "scan", "-o", "out", "--stitch")
    for name in ("plate_B02", "plate_C03", "scan_liver", "scan_lung"):
        check(f"out/{name}_fused.ome.tif")


def test_a_failed_tile_is_a_named_hole_until_it_is_mended(tmp_path):
    stacks()
    (tmp_path / "scan/tile_1.ome.tif").write_bytes(b"II*\0 and no more")
    assert "tile_1.ome.tif failed" in fuse("scan", "-o", "out", "--stitch", status=1)
    result = mf.open_result("out/scan_fused.ome.tif")
    assert "tile_1" in next(note.message for note in result.notes if note.kind == "failed-tile")
    assert result.confidence[30, 140] == 0 < result.confidence[30, 30]
    fuse("scan", "-o", "out", "--stitch", status=1)
    stacks()
    fuse("scan", "-o", "out", "--stitch")
    check()


@pytest.mark.parametrize("share", [0.2, 0.55, 0.8])
def test_a_scan_that_is_cancelled_leaves_nothing(tmp_path, share):
    def progress(job, done, total):
        if done > share * total:
            raise TimeoutError

    stacks()
    jobs = plan(["scan"], "out", stitch=StitchOptions(True))
    with pytest.raises(TimeoutError):
        list(run_batch(jobs, Settings.of({"method": "max"}), progress=progress))
    assert not list((tmp_path / "out").iterdir())


def test_a_flat_field_picture_among_the_tiles_is_no_tile(tmp_path):
    pictures("img{n}.tif", tmp_path)
    tifffile.imwrite("scan/img7.tif", np.full((96, 112), 900, "u2"))
    fuse("scan", "-o", "out", "--grid", "2x3", "--flat-field", "scan/img7.tif")
    assert "img7.tif" in check().notes[-1].message


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--stitch", "--grid 3x4"),
        ("--grid 2x2", "4 tiles, and there are 6"),
        ("--grid 2x3 --flat-field nothing.tif", "no file"),
        ("--flat-field estimate", "--stitch"),
    ],
)
def test_a_scan_that_cannot_be_stitched_says_why(tmp_path, flags, message):
    pictures("img{n}.tif", tmp_path)
    assert message in fuse("scan", "-o", "out", *flags.split(), status=1)
    assert not (tmp_path / "out").exists()
