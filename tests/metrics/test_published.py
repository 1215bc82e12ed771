"""The metrics reproduce the values in Liu, Wang, Cheng, Li and Chen's survey of 2020."""

import csv

import numpy as np
import pytest
from scipy import ndimage
from skimage.io import imread

from napari_multifocus import metrics
from support import DATA, needs_data

pytestmark = needs_data


@pytest.fixture(params=range(10))
def published(request):
    with (DATA / "pairs" / "published.csv").open() as file:
        row = list(csv.DictReader(file))[request.param]
    return row, [imread(DATA / "pairs" / row[key]) for key in ("a", "b", "fused")]


def test_qabf_and_normalised_mutual_information(published):
    row, (*sources, fused) = published
    assert metrics.qabf(sources, fused) == pytest.approx(float(row["qabf"]), abs=1e-5)
    found = metrics.normalised_mutual_information(sources, fused)
    assert found == pytest.approx(float(row["normalised_mi"]), abs=1e-5)


def prewitt(picture):
    grey = np.rint(picture @ [0.298936, 0.587043, 0.114021]) if picture.ndim == 3 else picture
    return np.hypot(*(ndimage.prewitt(grey / 1.0, axis, mode="constant") for axis in (0, 1)))


def test_qw_through_qe(published):
    row, pictures = published
    edges = [prewitt(picture) for picture in pictures]
    qe = metrics.piella_qw(pictures[:2], pictures[2]) * metrics.piella_qw(edges[:2], edges[2])
    assert qe == pytest.approx(float(row["piella_qe"]), abs=1e-4)
