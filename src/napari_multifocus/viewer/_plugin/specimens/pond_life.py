"""A drop of pond water in brightfield. Colours are what a part absorbs of red, green and blue."""

import numpy as np

from .microscope import CANVAS, SHAPE, Scene, inside, line, mottle, patch

PLANES = 14
WALL = (1.0, 1.05, 1.1)
GREEN = (0.85, 0.36, 1.75)
GOLD = (0.28, 0.62, 1.9)
LAMP = np.array([238, 238, 232], np.float32)


def photograph() -> np.ndarray:
    """uint8 (Z, Y, X, RGB)."""
    rng = np.random.default_rng(3)
    scene = Scene(PLANES, 3)
    _filament(scene, rng, y=465, x=330, angle=0.27, radius=34, height=6.5, slope=0.011)
    _filament(scene, rng, y=110, x=690, angle=0.95, radius=22, height=4, slope=0.012)
    for y, x, radius, height in [(175, 165, 112, 2.2), (330, 665, 66, 10.8), (545, 95, 42, 11)]:
        _round_diatom(scene, rng, y, x, radius, height)
    for y, x, length, angle, height in [
        (290, 420, 150, -0.5, 7),
        (55, 560, 72, 0.35, 1.5),
        (345, 215, 62, 0.15, 11.5),
        (455, 690, 68, -0.2, 2),
    ]:
        _boat_diatom(scene, rng, y, x, length, angle, height)
    for y, x, radius, height in [(105, 385, 72, 11), (400, 500, 36, 1.5), (545, 300, 34, 8)]:
        _colony(scene, rng, y, x, radius, height)
    _specks(scene, rng)
    stack = np.empty((PLANES, *SHAPE, 3), np.uint8)
    for plane, absorbed in zip(stack, scene.planes(blur_a_plane=0.8), strict=True):
        light = LAMP * np.exp(-np.moveaxis(absorbed, 0, -1))
        noise = 0.1 * np.sqrt(light) * rng.standard_normal(light.shape, np.float32)
        plane[...] = np.rint(light + noise).clip(0, 255)
    return stack


def _filament(
    scene: Scene,
    rng: np.random.Generator,
    *,
    y: float,
    x: float,
    angle: float,
    radius: float,
    height: float,
    slope: float,
) -> None:
    """Spirogyra: a row of cells, with ribbons of chloroplast wound around inside the wall."""
    window, along, across = patch(y, x, max(CANVAS), angle)
    across = across + 2.2e-4 * along**2
    depth = height + slope * along
    tube = inside(radius - abs(across))
    cell = 5.2 * radius
    from_septum = abs(along % cell - cell / 2)
    walls = line(abs(across) - radius, 1.2) + 0.4 * line(abs(across) - radius + 3.5, 0.9)
    scene.add(0.7 * (walls + tube * line(from_septum, 1.3)) + 0.04 * tube, WALL, depth, window)
    turn = np.arcsin(np.clip(across / (radius - 5), -1, 1))
    within = inside(radius - 5 - abs(across)) * inside(from_septum - 5)
    grain, pitch = mottle(rng, along.shape, 1.1), cell / 4
    for phase, side in ((turn, 1), (np.pi - turn, -1)):
        off = (along - phase * pitch / np.pi) % pitch - pitch / 2
        ribbon = within * inside(0.17 * pitch + 0.9 * grain - abs(off))
        pyrenoids = np.hypot(off, (phase % 0.62 - 0.31) * radius * 1.1)
        amount = 0.62 + 0.1 * grain + 0.7 * line(pyrenoids - 0.1 * radius, 1.1)
        strength = 1.0 if side > 0 else 0.4
        scene.add(strength * ribbon * amount, GREEN, depth + 0.5 * side * np.cos(turn), window)


def _round_diatom(
    scene: Scene, rng: np.random.Generator, y: float, x: float, radius: float, height: float
) -> None:
    """A domed glass disc with pores in spiral rows, ribs at its rim, and golden plastids."""
    window, along, across = patch(y, x, radius + 4, rng.uniform(0, np.pi))
    r, bearing = np.hypot(along, across), np.arctan2(across, along)
    depth = height + radius / 80 * (1 - (r / radius) ** 2 + 0.6 * along / radius)
    number = np.arange(int((radius / 4.9) ** 2))
    pores = 0.88 * radius * np.sqrt(number / len(number)) * np.exp(2.399963j * number)
    to_pore = _nearest(pores, along, across)
    face, rim = inside(0.9 * radius - r), inside(radius - r) * inside(r - 0.9 * radius)
    ribs = 0.5 + 0.5 * np.cos(round(radius) * bearing)
    glass = 0.48 * face * inside(to_pore - 2.9) + rim * (0.1 + 0.55 * ribs)
    scene.add(
        glass + 0.8 * line(r - radius, 1.3) + 0.4 * line(r - 0.9 * radius, 1), WALL, depth, window
    )
    plastids = inside(4 * mottle(rng, r.shape, 4.5) + 5 - 9 * (r / radius) ** 2)
    scene.add(face * (0.16 + 0.36 * plastids), GOLD, depth - 0.4, window)


def _boat_diatom(
    scene: Scene,
    rng: np.random.Generator,
    y: float,
    x: float,
    length: float,
    angle: float,
    height: float,
) -> None:
    """A long diatom with a slit down its middle, and fine ribs to either side."""
    window, along, across = patch(y, x, length + 4, angle)
    depth = height + 0.022 * along
    half_width = 0.23 * length * np.maximum(1 - (along / length) ** 2, 0) ** 0.7
    margin = np.minimum(half_width - abs(across), length - abs(along))
    body, nodule = inside(margin), np.hypot(along, across) - 0.075 * length
    ribs = 0.5 + 0.5 * np.cos(
        (abs(along) - 0.3 * abs(across) * (1 - 2 * abs(along) / length)) * 1.1
    )
    ribbed = body * inside(abs(across) - 0.028 * length) * inside(nodule)
    slit = body * line(across, 0.9) * inside(abs(along) - 3)
    scene.add(0.55 * ribs * ribbed + 0.6 * slit + 0.85 * line(margin, 1.2), WALL, depth, window)
    grain = mottle(rng, along.shape, 2.5)
    plastids = inside(0.72 * length + 3 * grain - abs(along)) * inside(margin - 3) * inside(nodule)
    drops = np.hypot(abs(along) - 0.36 * length, across) - 0.075 * length
    scene.add(plastids * (0.6 + 0.1 * grain) * inside(drops), GOLD, depth - 0.3, window)


def _colony(
    scene: Scene, rng: np.random.Generator, y: float, x: float, radius: float, height: float
) -> None:
    """Round green cells in a ball of jelly."""
    window, along, across = patch(y, x, radius + 4, rng.uniform(0, np.pi))
    r = np.hypot(along, across)
    depth = height + 0.012 * along - 0.8 * (r / radius) ** 2
    number = np.arange(int((radius / 12.5) ** 2)) + 0.5
    centres = (radius - 12) * np.sqrt(number / len(number)) * np.exp(2.399963j * number)
    to_centre, grain = _nearest(centres, along, across), mottle(rng, r.shape, 1.0)
    body = inside(8.4 - to_centre) * (0.7 + 0.14 * grain + 0.6 * line(to_centre - 2.6, 1))
    scene.add(body, GREEN, depth, window)
    scene.add(0.5 * line(to_centre - 8.6, 0.9) + 0.3 * line(r - radius, 1.1), WALL, depth, window)


def _specks(scene: Scene, rng: np.random.Generator) -> None:
    """Bacteria and silt, at every depth."""
    for _ in range(130):
        y, x = rng.uniform(0, SHAPE)
        window, along, across = patch(y, x, 9, rng.uniform(0, np.pi))
        rod = np.hypot(np.maximum(abs(along) - rng.uniform(-2, 4), 0), across)
        amount = rng.uniform(0.2, 0.7) * inside(rng.uniform(0.9, 1.8) - rod)
        scene.add(amount, WALL, np.full(rod.shape, rng.uniform(1, PLANES - 2)), window)


def _nearest(points: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Each pixel's distance from the nearest of these points, which are complex numbers."""
    from scipy.spatial import KDTree

    return KDTree(np.c_[points.real, points.imag]).query(np.stack([along, across], -1))[0]
