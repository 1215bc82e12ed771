"""The papers that the published methods come from."""

_DE = (
    "De and Chanda, A simple and efficient algorithm for multifocus image fusion using "
    "morphological wavelets, Signal Processing 86, 2006"
)
CITATIONS = {
    "morphological-wavelet": _DE,
    "pixel-clarity": "Li, Jing and Sun, Pixel-clarity-based multifocus image fusion",
    "dwt-sparse": "Aishwarya, Abirami and Amutha, Multifocus image fusion using discrete wavelet "
    "transform and sparse representation",
    "nsct": "Liu, Cheng, Chen, Wang and Xiang, A novel multifocus image fusion algorithm based on "
    "nonsubsampled contourlet transform, 2013",
}
"""By the method's name."""
