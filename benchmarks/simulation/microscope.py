"""Simulated microscope z-stacks whose sharp image and height are known.

Planes are formed with a scalar-diffraction defocus model, then get shot noise, read noise and a
camera offset. `truth` is the noise-free image with every point in focus, in the stack's own units.
`height` is in planes, NaN where the scene holds nothing to focus on.
"""

import io
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from PIL import Image
from scipy import fft, ndimage
from skimage import draw, transform

SIZE = 512
MARGIN = 64  # rendered and cropped away, so that FFT wrap-around stays outside
FULL = SIZE + 2 * MARGIN
SLABS_PER_PLANE = 2


@dataclass(frozen=True)
class Optics:
    cutoff: float = 0.45  # highest frequency passed, cycles per pixel
    defocus: float = 0.35  # waves at the pupil's edge, per plane
    spherical: float = 0.0  # waves
    confocal: bool = False  # a pinhole makes what is out of focus dark as well as blurred


@dataclass(frozen=True)
class Camera:
    photons: float  # at intensity 1
    gain: float  # counts per photon
    offset: float = 0.0
    read_noise: float = 2.0  # photons
    bits: int = 16

    def counts(self, intensity: np.ndarray) -> np.ndarray:
        return intensity * self.photons * self.gain + self.offset

    def expose(self, intensity: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        photons = rng.poisson(np.maximum(intensity, 0) * self.photons)
        signal = (photons + rng.normal(0, self.read_noise, photons.shape)) * self.gain
        dtype = np.uint8 if self.bits == 8 else np.uint16
        return np.clip(np.rint(signal + self.offset), 0, 2**self.bits - 1).astype(dtype)


@dataclass(frozen=True)
class Scene:
    stack: np.ndarray
    truth: np.ndarray
    height: np.ndarray


def pupil(optics: Optics, planes_away: float, rho2: np.ndarray) -> np.ndarray:
    """The wave that passes at each squared distance from the middle, where 1 is the rim."""
    passed, inside = np.zeros(rho2.shape, complex), rho2 <= 1
    rho2 = rho2[inside]
    waves = optics.defocus * planes_away * rho2 + optics.spherical * (rho2**2 - rho2)
    passed[inside] = np.exp(2j * np.pi * waves)
    return passed


def spread(optics: Optics, planes_away: float) -> np.ndarray:
    f = fft.fftfreq(FULL)
    rho2 = (f[:, None] ** 2 + f[None, :] ** 2) / (optics.cutoff / 2) ** 2
    psf = np.abs(fft.ifft2(pupil(optics, planes_away, rho2))) ** 2
    return (
        psf * ndimage.gaussian_filter(psf, 0.5 / optics.cutoff, mode="wrap")
        if optics.confocal
        else psf
    )


@cache
def light_in_focus(optics: Optics) -> float:
    return spread(optics, 0.0).sum()


@cache
def transfer(optics: Optics, planes_away: float) -> np.ndarray:
    psf = spread(optics, planes_away)
    total = light_in_focus(optics) if optics.confocal else psf.sum()
    return fft.rfft2(psf / total).real.astype(np.float32)


def image_surface(
    light: np.ndarray, height: np.ndarray, planes: int, optics: Optics
) -> tuple[np.ndarray, np.ndarray]:
    """Noise-free planes (Z, C, Y, X) and sharp image (C, Y, X) of a surface of light."""
    position = height * SLABS_PER_PLANE
    spectra = np.zeros((planes, len(light), FULL, FULL // 2 + 1), np.complex64)
    for slab in range(int(position.min()), int(position.max()) + 2):
        share = np.maximum(0, 1 - np.abs(position - slab))
        spectrum = fft.rfft2((light * share).astype(np.float32))
        for z in range(planes):
            spectra[z] += spectrum * transfer(optics, z - slab / SLABS_PER_PLANE)
    sharp = fft.irfft2(fft.rfft2(light) * transfer(optics, 0.0))
    return fft.irfft2(spectra), sharp


def record(
    planes: np.ndarray, sharp: np.ndarray, height: np.ndarray, camera: Camera, seed: int
) -> Scene:
    keep = (..., slice(MARGIN, -MARGIN), slice(MARGIN, -MARGIN))
    stack = camera.expose(planes[keep], np.random.default_rng(seed))
    truth = camera.counts(sharp[keep]).astype(np.float32)
    stack, truth = np.moveaxis(stack, 1, -1), np.moveaxis(truth, 0, -1)
    if truth.shape[-1] == 1:
        stack, truth = stack[..., 0], truth[..., 0]
    return Scene(np.ascontiguousarray(stack), truth, height[keep].astype(np.float32))


def texture(picture: np.ndarray) -> np.ndarray:
    """A picture as (C, FULL, FULL) intensities from 0 to 1."""
    picture = np.atleast_3d(picture)
    picture = transform.resize(picture, (SIZE, SIZE), preserve_range=True) / picture.max()
    pad = ((MARGIN, MARGIN), (MARGIN, MARGIN), (0, 0))
    return np.moveaxis(np.pad(picture, pad, "reflect"), -1, 0)


def hills(planes: int, width: float, seed: int) -> np.ndarray:
    field = np.random.default_rng(seed).normal(size=(FULL, FULL))
    field = ndimage.gaussian_filter(field, width)
    return 1 + (planes - 3) * (field - field.min()) / np.ptp(field)


def strokes(count: int, radius: float, length: int, rng: np.random.Generator) -> np.ndarray:
    """A mask of gently curved lines."""
    mask = np.zeros((FULL, FULL), bool)
    for _ in range(count):
        angle = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.03, length))
        path = rng.uniform(0, FULL, 2) + np.cumsum(np.c_[np.sin(angle), np.cos(angle)], 0)
        rows, columns = path[((path >= 0) & (path < FULL)).all(1)].astype(int).T
        mask[rows, columns] = True
    return ndimage.distance_transform_edt(~mask) <= radius


def surface(
    picture: np.ndarray, planes: int, width: float, optics: Optics, camera: Camera, seed: int
) -> Scene:
    """A fluorescent sheet, such as an epithelium, draped over hills."""
    height = hills(planes, width, seed)
    return record(*image_surface(texture(picture), height, planes, optics), height, camera, seed)


def section(
    picture: np.ndarray, planes: int, width: float, optics: Optics, camera: Camera, seed: int
) -> Scene:
    """A stained, uneven section in transmitted light, with bare glass beside it."""
    height = hills(planes, width, seed)
    tissue = hills(4, 30, seed + 1) > 1.4
    absorbed = (1 - texture(picture)) * tissue * 0.9
    stack, sharp = image_surface(absorbed, height, planes, optics)
    return record(1 - stack, 1 - sharp, np.where(tissue, height, np.nan), camera, seed)


def bristles(picture: np.ndarray, planes: int, optics: Optics, camera: Camera, seed: int) -> Scene:
    """Opaque hairs and a plate far above a textured floor: halos and depth steps."""
    rng = np.random.default_rng(seed)
    floor, floor_height = texture(picture) * 0.6, hills(planes // 2, 70, seed)
    cover = strokes(14, 2, 400, rng)
    cover[draw.disk(tuple(rng.uniform(0.35, 0.65, 2) * FULL), 90)] = True
    top, top_height = 0.55 + 0.45 * floor[:, ::-1].transpose(0, 2, 1) / 0.6, hills(6, 80, seed + 1)
    top_height += planes - 6
    behind, sharp_behind = image_surface(floor, floor_height, planes, optics)
    front, sharp_front = image_surface(top * cover, top_height, planes, optics)
    alpha, sharp_alpha = image_surface(cover[None] * 1.0, top_height, planes, optics)
    return record(
        front + (1 - alpha) * behind,
        sharp_front + (1 - sharp_alpha) * sharp_behind,
        np.where(cover, top_height, floor_height),
        camera,
        seed,
    )


def neurites(planes: int, optics: Optics, camera: Camera, seed: int) -> Scene:
    """Sparse fluorescent fibres and spots that cross at different depths, on dark ground."""
    rng = np.random.default_rng(seed)
    stack, sharp = np.zeros((planes, 1, FULL, FULL)), np.zeros((1, FULL, FULL))
    height = np.full((FULL, FULL), np.nan)
    for layer, brightness in enumerate((0.25, 0.5, 0.9)):
        lit = strokes(7, 1, 450, rng)
        lit |= ndimage.distance_transform_edt(rng.random((FULL, FULL)) > 1.2e-4) <= 2
        layer_height = hills(planes, 80, seed + layer)
        part, sharp_part = image_surface(lit[None] * brightness, layer_height, planes, optics)
        stack, sharp = stack + part, sharp + sharp_part
        height[lit] = layer_height[lit]
    return record(stack + 0.02, sharp + 0.02, height, camera, seed)


def spots(planes: int, optics: Optics, camera: Camera, seed: int) -> Iterator[Scene]:
    """Isolated beads of many depths, sizes and brightnesses, exposed again and again."""
    rng = np.random.default_rng(seed)
    light, height = np.zeros((FULL, FULL)), np.full((FULL, FULL), np.nan)
    for row in range(MARGIN + 32, MARGIN + SIZE, 64):
        for column in range(MARGIN + 32, MARGIN + SIZE, 64):
            bead = draw.disk((row, column), rng.uniform(1.1, 3.5))
            light[bead], height[bead] = rng.uniform(0.3, 1), rng.uniform(1, planes - 2)
    stack, sharp = image_surface(light[None], np.nan_to_num(height), planes, optics)
    for exposure in itertools.count(seed):
        yield record(stack + 0.02, sharp + 0.02, height, camera, exposure)


def as_jpeg(scene: Scene, quality: int) -> Scene:
    """The scene as a camera that saves JPEG would hand it over."""
    planes = []
    for plane in scene.stack:
        file = io.BytesIO()
        Image.fromarray(plane).save(file, "JPEG", quality=quality)
        planes.append(np.asarray(Image.open(file)))
    return replace(scene, stack=np.stack(planes))
