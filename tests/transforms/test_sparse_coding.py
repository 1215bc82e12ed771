import numpy as np
import pytest
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from skimage import data
from sklearn.linear_model import orthogonal_mp

import napari_multifocus as mf
from napari_multifocus._transforms.sparse import dct_dictionary, ksvd_dictionary
from support import two_halves

DCT = dct_dictionary()
DETAIL = pywt.dwt2(data.camera() / 1.0, "db2")[1][0]
PATCHES = sliding_window_view(DETAIL, (8, 8))[::9, ::9].reshape(-1, 64)


def reference_codes(patches, tolerance):
    return orthogonal_mp(DCT.atoms.T.astype(float), patches.T, tol=tolerance**2).T


@pytest.mark.parametrize("tolerance", [0.1, 2.0])
def test_omp_matches_scikit_learn(tolerance):
    patches = PATCHES[::7][np.linalg.norm(PATCHES[::7], axis=1) > tolerance]
    codes, coded = DCT.encode(patches, tolerance)
    # A near tie can send float32 down another path, which must end as well.
    same = np.isclose(codes, reference_codes(patches, tolerance), atol=0.01).all(1)
    assert same.mean() > 0.95
    np.testing.assert_allclose(coded, codes @ DCT.atoms, atol=1e-3)
    assert np.linalg.norm(coded - patches, axis=1).max() < tolerance * 1.001


def test_a_patch_within_the_tolerance_takes_no_atom():
    codes, coded = DCT.encode(np.full((1, 64), 0.01), 0.1)
    assert not codes.any()
    assert not coded.any()


def test_ksvd_makes_codes_sparser_and_follows_its_seed():
    def learned(iterations, seed):
        return ksvd_dictionary(PATCHES, 10, iterations, np.random.default_rng(seed))

    def atoms_used(dictionary):
        return np.count_nonzero(dictionary.encode(PATCHES, 10)[0])

    trained = learned(4, seed=0)
    assert atoms_used(trained) < atoms_used(learned(1, seed=0)) < atoms_used(DCT)
    np.testing.assert_allclose(np.linalg.norm(trained.atoms, axis=1), 1, atol=1e-6)
    np.testing.assert_array_equal(learned(4, seed=0).atoms, trained.atoms)
    assert not np.array_equal(learned(4, seed=1).atoms, trained.atoms)


def test_the_method_follows_equations_4_to_8():
    stack = two_halves((22, 30), planes=2, sharp=(0, 1)) / 1.0
    stack = (stack - stack.min()) / np.ptp(stack) * 255
    lows, details = pywt.dwt2(stack, "db2")
    low, bands = np.empty_like(lows[0]), []
    for r, c in np.ndindex(2, 2):
        block = np.s_[8 * r : 8 * r + 8, 8 * c : 8 * c + 8]
        low[block] = max((plane[block] for plane in lows), key=np.var)
    for band in details:
        total, count = np.zeros((2, *low.shape))
        for r, c in np.ndindex(low.shape[0] - 7, low.shape[1] - 7):
            codes = reference_codes(band[:, r : r + 8, c : c + 8].reshape(2, 64), 0.1)
            total[r : r + 8, c : c + 8] += (codes[abs(codes).sum(1).argmax()] @ DCT.atoms).reshape(
                8, 8
            )
            count[r : r + 8, c : c + 8] += 1
        bands.append(total / count)
    found = mf.fuse(stack, "dwt-sparse", levels=1, wavelet="db2").image
    np.testing.assert_allclose(found, pywt.idwt2((low, bands), "db2"), atol=0.02)


@pytest.mark.parametrize("plane", [data.camera()[200:240, 200:240], np.zeros((9, 9), np.uint8)])
def test_a_learned_dictionary_keeps_equal_planes(plane):
    result = mf.fuse([plane, plane], "dwt-sparse", dictionary="k-svd", iterations=1, step=4)
    np.testing.assert_array_equal(result.image, plane)
