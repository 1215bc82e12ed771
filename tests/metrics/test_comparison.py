import csv

import numpy as np
import pytest
from skimage import data

import napari_multifocus as mf
from napari_multifocus._model.tables import write_csv
from napari_multifocus.metrics import evaluate
from napari_multifocus.metrics._comparison import compare, table_of
from support import Watched, texture, two_halves

S = two_halves()


def test_each_method_is_scored_against_the_planes_that_it_used():
    steps = []
    rows = compare(
        S, ["max", mf.methods.Mean()], planes="1:4", progress=lambda *step: steps.append(step)
    )
    assert [row.method for row in rows] == ["max", "mean"]
    assert rows[0].metrics == evaluate(S[1:4], S[1:4].max(0))
    assert steps == sorted(steps)
    assert steps[-1][0] == steps[-1][1]


@pytest.mark.parametrize(
    ("methods", "reference"), [(["max", "nonsense"], None), ([], None), (["max"], texture((5, 5)))]
)
def test_bad_arguments_fail_before_any_pixel_is_read(methods, reference):
    watched = Watched(S)
    with pytest.raises(mf.FusionError):
        compare(watched.as_dask(-1), methods, reference=reference)
    assert not watched.reads


@pytest.mark.parametrize(("name", "cell"), [("=1+1", "'=1+1"), ('5 µm, "a"', '5 µm, "a"')])
def test_the_table_keeps_numbers_exact_and_text_as_text(tmp_path, name, cell):
    rows = compare(mf.Stack(S, name=name), ["max"], reference=texture())
    write_csv(table_of(rows), tmp_path / "scores.csv")
    with (tmp_path / "scores.csv").open(encoding="utf-8-sig", newline="") as file:
        (line,) = csv.DictReader(file)
    assert (line["method"], line["stack"]) == ("max", cell)
    assert float(line["psnr"]) == rows[0].metrics["psnr"]


def test_an_aligned_result_is_scored_against_the_aligned_planes():
    picture = data.camera()
    stack = np.stack([picture[100 + 3 * z : 260 + 3 * z, 150:310] for z in range(4)])
    (row,) = compare(stack, ["mean"], align="translation", match_brightness=True, planes="1:4")
    assert row.metrics["piella_qw"] > 0.9
    assert evaluate(stack[1:4], row.fusion)["piella_qw"] < 0.7
