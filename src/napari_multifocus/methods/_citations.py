"""The papers that the published methods come from. docs/papers.md says what is not known."""

_DE = (
    "I. De and B. Chanda, A simple and efficient algorithm for multifocus image fusion using "
    "morphological wavelets, Signal Processing 86(5), 924-936, 2006, "
    "doi:10.1016/j.sigpro.2005.06.015"
)
_PYRAMID_AND_WAVELET = "a 2017 paper in Acta Electrotechnica et Informatica, ISSN 1335-8243"
CITATIONS = {
    "morphological-wavelet": _DE,
    "haar": f"as in {_DE}",
    "morphological-haar": "H. J. Heijmans and J. Goutsias, Nonlinear multiresolution signal "
    "decomposition schemes. II. Morphological wavelets, IEEE Transactions on Image Processing 9, "
    f"1897-1913, 2000; fused as in {_DE}",
    "pixel-clarity": "Z. Li, Z. Jing and S. Sun, Pixel-clarity-based multifocus image fusion",
    "dwt-sparse": "N. Aishwarya, S. Abirami and R. Amutha, Multifocus image fusion using discrete "
    "wavelet transform and sparse representation",
    "nsct": "C. Liu, P. Cheng, S. Chen, C. Wang and F. Xiang, A novel multifocus image fusion "
    "algorithm based on nonsubsampled contourlet transform, KSII Transactions on Internet and "
    "Information Systems 7(3), 539-557, 2013, doi:10.3837/tiis.2013.03.008",
    "laplacian-pyramid": "P. J. Burt and E. H. Adelson, The Laplacian pyramid as a compact image "
    "code, IEEE Transactions on Communications 31(4), 532-540, 1983, "
    f"doi:10.1109/TCOM.1983.1095851; fused as in {_PYRAMID_AND_WAVELET}",
    "integer-wavelet": f"the reversible 5/3 wavelet, fused as in {_PYRAMID_AND_WAVELET}",
    "dwt": "H. Li, B. S. Manjunath and S. K. Mitra, Multisensor image fusion using the wavelet "
    "transform, Graphical Models and Image Processing 57(3), 235-245, 1995",
    "sidwt": "O. Rockinger, Image sequence fusion using a shift-invariant wavelet transform, "
    "Proceedings of the IEEE International Conference on Image Processing 3, 288-291, 1997",
    "ratio-pyramid": "A. Toet, Image fusion by a ratio of low-pass pyramid, Pattern Recognition "
    "Letters 9, 245-253, 1989",
}
"""By the method's name."""
