"""Aishwarya, Abirami and Amutha's Tables I and II: sparse codes against three baselines."""

from pathlib import Path

import numpy as np

from benchmarks.papers.pictures import read_pair
from benchmarks.papers.scores import AREA_DWT, HEADINGS, beside, scores
from benchmarks.tables import print_table
from napari_multifocus.methods import Dwt, DwtSparse, RatioPyramid, Sidwt

# The paper's H, SD, SF, Q^AB/F and Qw of each method below.
METHODS = {
    "`ratio-pyramid`": RatioPyramid(),
    "`dwt`, area rule": AREA_DWT,
    "`sidwt`": Sidwt(),
    "`dwt-sparse`, K-SVD": DwtSparse(dictionary="k-svd"),
    "`dwt-sparse`, DCT": DwtSparse(),
}
PRINTED = {
    ("clock", "a01"): [
        (7.2810, 49.0859, 10.5859, 0.6621, 0.7708),
        (7.3205, 49.5632, 13.3972, 0.6726, 0.8325),
        (7.2910, 49.5041, 13.2212, 0.7107, 0.8205),
        (7.3196, 51.1425, 16.2569, 0.7210, 0.8957),
        (7.3216, 51.1267, 16.2723, 0.7243, 0.8955),
    ],
    ("pepsi", "a02"): [
        (7.0065, 43.6136, 9.7679, 0.6786, 0.8086),
        (7.0145, 43.9916, 13.976, 0.7155, 0.8806),
        (7.0135, 43.9511, 13.3629, 0.7481, 0.8857),
        (7.0317, 44.5915, 15.4655, 0.7430, 0.9061),
        (7.0334, 44.5885, 15.4840, 0.7445, 0.9060),
    ],
    ("lab", "a03"): [
        (6.9415, 45.1196, 11.7439, 0.7081, 0.8448),
        (6.9712, 45.6053, 14.8926, 0.6978, 0.8727),
        (6.9735, 45.6607, 14.7338, 0.7387, 0.8829),
        (7.0118, 47.0138, 17.4985, 0.7390, 0.8840),
        (7.0139, 47.0118, 17.5121, 0.7415, 0.8840),
    ],
    ("disk", "a04"): [
        (7.1734, 43.7213, 13.4043, 0.6702, 0.8188),
        (7.2131, 44.3410, 17.5614, 0.6670, 0.8592),
        (7.2114, 44.3916, 17.2669, 0.7166, 0.8691),
        (7.2670, 45.8147, 20.9018, 0.7239, 0.8864),
        (7.2673, 45.8056, 20.9444, 0.7242, 0.8804),
    ],
    ("bottle", "a05"): [
        (7.5412, 64.9429, 26.1966, 0.5082, 0.6838),
        (7.5469, 66.9005, 33.5189, 0.5660, 0.7960),
        (7.6313, 66.9652, 32.6635, 0.6439, 0.8173),
        (7.5656, 70.0331, 38.8042, 0.6773, 0.8727),
        (7.6669, 69.9132, 39.2995, 0.6825, 0.8715),
    ],
    ("leopard", "a10"): [
        (7.3596, 63.6397, 18.0795, 0.8408, 0.8990),
        (7.3643, 64.0238, 21.0585, 0.8300, 0.9216),
        (7.3632, 64.0671, 20.9479, 0.8566, 0.9281),
        (7.3633, 65.1985, 24.0808, 0.8428, 0.9309),
        (7.3633, 65.1916, 24.1144, 0.8429, 0.9307),
    ],
}


def sparse_representation(pairs: Path) -> None:
    names, rows, found, plain = list(HEADINGS)[:5], [], [], []
    for (picture, stem), printed in PRINTED.items():
        pair = read_pair(pairs / "grey-small" / stem)
        found.append([scores(pair, method, names) for method in METHODS.values()])
        plain.append(scores(pair, Dwt(), names))
        for label, ours, theirs in zip(METHODS, found[-1], printed, strict=True):
            rows.append([picture, label, *beside(ours, theirs)])
    means = np.mean(found, 0), np.mean(list(PRINTED.values()), 0)
    for label, ours, theirs in zip(METHODS, *means, strict=True):
        rows.append(["**mean**", label, *beside(ours, theirs)])
    rows.append(["**mean**", "`dwt`", *beside(np.mean(plain, 0))])
    headings = [HEADINGS[name] for name in names]
    print_table(["Pair", "Method", *headings], rows)
    *_, learned, fixed = np.swapaxes(found, 0, 1)
    print_table(["Of six pairs", *headings], [["DCT beats K-SVD on", *(fixed > learned).sum(0)]])
