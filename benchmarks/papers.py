"""Redo each paper's experiment as far as the data allows, and print the tables of docs/papers.md.

    python benchmarks/papers.py [PAIRS]

PAIRS is the folder of standard test pairs that docs/papers.md describes. Without it, only the
experiments on synthetic pictures run. A paper's own figure stands in brackets after ours.
"""

import argparse
import csv
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import color, data, img_as_ubyte
from skimage.io import imread

import napari_multifocus as mf
from napari_multifocus import metrics
from napari_multifocus.methods import Dwt, DwtSparse, Method, Nsct, RatioPyramid, Sidwt

PAIRS = Path(__file__).resolve().parents[2] / "shared" / "data" / "pairs"
FAST = {"step": 4, "candidates": 2}  # dwt-sparse's options for large pictures
HEADINGS = {
    "entropy": "H",
    "standard_deviation": "SD",
    "spatial_frequency": "SF",
    "qabf": "Q^AB/F",
    "piella_qw": "Qw",
    "mutual_information": "MI",
    "psnr": "PSNR",
    "rmse": "RMSE",
}

# Aishwarya, Abirami and Amutha's Tables I and II: H, SD, SF, Q^AB/F and Qw of each method below.
SPARSE_METHODS = {
    "`ratio-pyramid`": RatioPyramid(),
    "`dwt`": Dwt(),
    "`sidwt`": Sidwt(),
    "`dwt-sparse`, K-SVD": DwtSparse(dictionary="k-svd"),
    "`dwt-sparse`, DCT": DwtSparse(),
}
SPARSE_TABLES = {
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


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> None:
    print(f"\n{title}\n" if title else "")
    for row in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(row) + " |", flush=True)


def beside(ours: Iterable[float], printed: Iterable[float | None] = ()) -> list[str]:
    def text(value: float) -> str:
        return f"{value:.{3 if value < 10 else 2}f}"

    return [
        text(own) if theirs is None else f"{text(own)} ({text(theirs)})"
        for own, theirs in zip_longest(ours, printed)
    ]


def read_pair(stem: Path) -> np.ndarray:
    return np.stack([imread(f"{stem}_{number}.tif") for number in (1, 2)])


def scores(
    pair: np.ndarray, method: str | Method, names: Iterable[str], truth: np.ndarray | None = None
) -> list[float]:
    found = metrics.evaluate(pair, mf.fuse(pair, method).image, reference=truth)
    return [found[name] for name in names]


def photographs() -> dict[str, np.ndarray]:
    coloured = {"astronaut": data.astronaut(), "coffee": data.coffee()}
    return {"camera": data.camera()} | {
        name: img_as_ubyte(color.rgb2gray(picture)) for name, picture in coloured.items()
    }


def locally_blurred(picture: np.ndarray, region: np.ndarray) -> np.ndarray:
    """A pair, blurred by a Gaussian of 2 px inside the region and outside it."""
    blurred = np.rint(ndimage.gaussian_filter(picture / 1.0, 2)).astype(np.uint8)
    return np.stack([np.where(region, blurred, picture), np.where(region, picture, blurred)])


def published_metrics(pairs: Path) -> None:
    def edges(picture: np.ndarray) -> np.ndarray:
        grey = np.rint(picture @ [0.298936, 0.587043, 0.114021]) if picture.ndim == 3 else picture
        return np.hypot(*(ndimage.prewitt(grey / 1.0, axis, mode="constant") for axis in (0, 1)))

    gaps = []
    with (pairs / "published.csv").open() as file:
        for row in csv.DictReader(file):
            a, b, fused = (imread(pairs / row[key]) for key in ("a", "b", "fused"))
            found = metrics.evaluate([a, b], fused)
            qe = found["piella_qw"] * metrics.piella_qw([edges(a), edges(b)], edges(fused))
            ours = [found["qabf"], found["normalised_mutual_information"], qe]
            printed = [float(row[key]) for key in ("qabf", "normalised_mi", "piella_qe")]
            gaps.append(np.abs(np.subtract(ours, printed)))
    worst = [f"{gap:.1e}" for gap in np.max(gaps, 0)]
    print_table(["Q^AB/F", "Normalised MI", "QE"], [worst], "Largest gaps from the survey")


def morphological_wavelets(pairs: Path) -> None:
    printed = {"morphological-wavelet": 0.929, "haar": 0.926, "morphological-haar": 0.930}
    grey = [read_pair(pairs / "grey" / f"g_{number:02}") for number in range(1, 11)]
    found = np.array([[scores(p, m, ["gradient_similarity"])[0] for m in printed] for p in grey])
    pepsi = [
        f"{own:.4f} ({own_paper:.3f})"
        for own, own_paper in zip(found[1], printed.values(), strict=True)
    ]
    rows = [
        ["pepsi", *pepsi],
        ["Mean of the ten grey pairs", *(f"{mean:.4f}" for mean in found.mean(0))],
        ["Pairs on which it beats `haar`", *map(str, (found > found[:, 1:2]).sum(0))],
    ]
    print_table(["Gradient similarity", *(f"`{m}`" for m in printed)], rows, "De and Chanda")


def two_triangles() -> None:
    rows = []
    for name, truth in photographs().items():
        y, x = np.indices(truth.shape)
        pair = locally_blurred(truth, x / truth.shape[1] > y / truth.shape[0])
        result = mf.fuse(pair, "pixel-clarity")
        errors = [metrics.rmse(truth, result.image), *scores(pair, "dwt", ["rmse"], truth)]
        rows.append([name, *beside(errors), f"{np.mean(result.image == truth):.1%}"])
    headings = ["Picture", "RMSE", "RMSE of `dwt`", "Pixels exactly right"]
    print_table(headings, rows, "Li, Jing and Sun (their RMSE: 0.835)")


def real_pairs(pairs: Path) -> None:
    sets = [
        [read_pair(pairs / folder / f"{letter}_{number:02}") for number in range(1, 11)]
        for folder, letter in (("grey", "g"), ("lytro", "c"))
    ]
    names = ["pixel-clarity", "nsct", "dwt-sparse", "sidwt", "laplacian-pyramid", "ratio-pyramid"]
    names += ["dwt", "integer-wavelet", "haar", "morphological-wavelet", "morphological-haar"]
    rows = []
    for name in names:
        method = DwtSparse(**FAST) if name == "dwt-sparse" else name
        means = (np.mean([scores(pair, method, ["qabf"]) for pair in own]) for own in sets)
        rows.append([f"`{name}`", *beside(means)])
    print_table(["Mean Q^AB/F", "Ten grey pairs", "Ten Lytro pairs"], rows, "All methods")


def sparse_representation(pairs: Path) -> None:
    names, rows, found = list(HEADINGS)[:5], [], []
    for (picture, stem), printed in SPARSE_TABLES.items():
        pair = read_pair(pairs / "grey-small" / stem)
        found.append([scores(pair, method, names) for method in SPARSE_METHODS.values()])
        for label, ours, theirs in zip(SPARSE_METHODS, found[-1], printed, strict=True):
            rows.append([picture, label, *beside(ours, theirs)])
    means = np.mean(found, 0), np.mean(list(SPARSE_TABLES.values()), 0)
    for label, ours, theirs in zip(SPARSE_METHODS, *means, strict=True):
        rows.append(["**mean**", label, *beside(ours, theirs)])
    headings = ["Pair", "Method", *map(HEADINGS.get, names)]
    print_table(headings, rows, "Aishwarya, Abirami and Amutha")


def contourlet_rules(pairs: Path) -> None:
    disk, pepsi = (read_pair(pairs / "grey" / stem) for stem in ("g_04", "g_02"))
    noise = np.random.default_rng(0).normal(0, 255 * 0.004**0.5, pepsi.shape)
    noisy = np.clip(np.rint(pepsi + noise), 0, 255).astype(np.uint8)
    names = ["mutual_information", "qabf", "spatial_frequency"]

    def table(title: str, pair: np.ndarray, rows: dict, truth: np.ndarray | None = None) -> None:
        shown = names if truth is None else [*names, "psnr"]
        lines = (
            [label, *beside(scores(pair, method, shown, truth), printed)]
            for label, (method, printed) in rows.items()
        )
        print_table(["Rule", *map(HEADINGS.get, shown)], lines, f"Liu and others, {title}")

    def lowpass(rules: dict) -> dict:
        return {f"`{r}`": (Nsct(approximation=r, details="abs-max"), p) for r, p in rules.items()}

    def highpass(*printed: tuple[float, ...]) -> dict:
        rules = zip(
            ("contrast", "local-energy", "variance", "vector-contrast"), printed, strict=True
        )
        return {f"`{r}`": (Nsct(approximation="average", details=r), p) for r, p in rules}

    first = {
        "average": (5.906, 0.5615, 5.027),
        "direction-vector": (5.906, 0.5615, 5.017),
        "leog": (7.031, 0.7127, 6.001),
        "leov": (7.454, 0.7164, 5.938),
    }
    second = (
        (6.701, 0.660, 4.742),
        (6.700, 0.660, 4.745),
        (6.700, 0.660, 4.742),
        (6.722, 0.662, 4.785),
    )
    third = (
        (3.167, 0.338, 13.208, 15.05),
        (3.152, 0.329, 13.244, 15.07),
        (3.153, 0.330, 13.234, 15.08),
        (3.221, 0.348, 13.404, 15.14),
    )
    fourth = {
        "`dwt`": (Dwt(), (5.300, 0.631, 6.087)),
        "`nsct`, plain rules": (
            Nsct(approximation="average", details="abs-max"),
            (5.645, 0.655, 5.246),
        ),
        "`nsct`": (Nsct(), (7.456, 0.721, 6.111)),
    }
    table("Table 1", disk, lowpass(first))
    table("Table 2", pepsi, highpass(*second))
    table("Table 3", noisy, highpass(*third), truth=noisy[0])  # equation 25 measures against A
    table("Table 4", disk, fourth)


def pyramid_against_wavelet() -> None:
    rows = []
    for name, truth in photographs().items():
        y, x = np.indices(truth.shape)
        middle = np.hypot(y / truth.shape[0] - 0.5, x / truth.shape[1] - 0.5) < 0.35
        pair = locally_blurred(truth, middle)
        for method in ("laplacian-pyramid", "integer-wavelet"):
            results = [
                mf.fuse(pair, method, levels=levels, approximation=rule).image
                for rule in ("edge-energy", "average")
                for levels in (1, 2, 3)
            ]
            rows.append([name, f"`{method}`", *beside(metrics.snr(truth, r) for r in results)])
    levels = ["1 level", "2", "3", "1 level, `average`", "2, `average`", "3, `average`"]
    print_table(["Picture", "Method", *levels], rows, "Pyramid against wavelet: SNR in dB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pairs", nargs="?", type=Path, default=PAIRS)
    pairs = parser.parse_args().pairs
    two_triangles()
    pyramid_against_wavelet()
    if not pairs.is_dir():
        print(f"\nThere is no folder {pairs}, so the experiments on real pairs were skipped.")
        return
    published_metrics(pairs)
    morphological_wavelets(pairs)
    sparse_representation(pairs)
    contourlet_rules(pairs)
    real_pairs(pairs)


if __name__ == "__main__":
    main()
