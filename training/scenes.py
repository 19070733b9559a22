"""Clean scenes to train on, as log reflectivities: drawn ones, and sample photographs."""

from functools import cache

import numpy as np
from PIL import Image, ImageDraw
from scipy import fft, ndimage, spatial
from skimage import color, data

SIDE = 320
# In the public domain, CC0 or without known restrictions, as scikit-image's docstrings say.
# The benchmarks' photographs (brick, chelsea, coffee, rocket, moon) are kept out.
PHOTOGRAPHS = (
    *("astronaut", "camera") * 4,
    *("coins", "immunohistochemistry") * 2,
    *("grass", "gravel", "hubble_deep_field", "retina", "cell", "text", "clock"),
)
ROWS, COLUMNS = np.indices((SIDE, SIDE), np.float32)

Generator = np.random.Generator


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def fractal(rng: Generator, slope: float, longest: float = SIDE, stretch: float = 1) -> np.ndarray:
    """Noise of unit variance, whose amplitude falls as frequency to the power `slope`."""
    down, across = fft.fftfreq(SIDE)[:, None].astype("f4"), fft.rfftfreq(SIDE).astype("f4")
    turn = rng.uniform(0, np.pi)
    cosine, sine = float(np.cos(turn)), float(np.sin(turn))
    squares = (stretch * (cosine * down + sine * across)) ** 2 + (
        cosine * across - sine * down
    ) ** 2
    white = rng.standard_normal((*squares.shape, 2), "f4").view("c8")[..., 0]
    noise = fft.irfft2(white * (1 + squares * longest**2) ** (-slope / 2))
    return (noise - noise.mean()) / noise.std()


def ramp(rng: Generator) -> np.ndarray:
    """Distance in pixels along a random direction, which is often an axis."""
    turn = rng.integers(2) * np.pi / 2 if rng.random() < 0.5 else rng.uniform(0, 2 * np.pi)
    return float(np.cos(turn)) * (ROWS - SIDE / 2) + float(np.sin(turn)) * (COLUMNS - SIDE / 2)


def texture(rng: Generator) -> np.ndarray:
    stretch = log_uniform(rng, 1, 8) if rng.random() < 0.4 else 1
    noise = fractal(rng, rng.uniform(0.7, 2), log_uniform(rng, 40, 400), stretch)
    if rng.random() < 0.3:
        noise = np.tanh(rng.uniform(1, 6) * (noise - rng.normal(0, 0.6)))
    return noise


def painted(rng: Generator, labels: np.ndarray) -> np.ndarray:
    """Give each region its own brightness, and perhaps its own slope and texture."""
    count = labels.max() + 1
    scene = rng.uniform(-1.7, 1.7, count).astype("f4")[labels]
    if rng.random() < 0.5:
        scene += rng.normal(0, 0.7, count).astype("f4")[labels] * fractal(rng, 3.5)
    if rng.random() < 0.45:
        rough = rng.uniform(0, 0.6, count) * (rng.random(count) < 0.6)
        scene += rough.astype("f4")[labels] * texture(rng)
    return scene


def leaves(rng: Generator) -> np.ndarray:
    """Dead leaves: ellipses, rectangles and polygons of all sizes, each over the last."""
    canvas = Image.new("I", (SIDE, SIDE))
    pen, least = ImageDraw.Draw(canvas), log_uniform(rng, 2.5, 50)
    shares = rng.dirichlet([0.7, 0.7, 1])
    for label in range(1, int(rng.uniform(0.3, 1.2) * min(25_000 / least**1.7, 1500))):
        radius = min(least / np.sqrt(rng.random() + 1e-6), 130)
        centre, kind = rng.uniform(0, SIDE, 2), rng.random()
        half = radius * rng.uniform(0.25, 1, 2)
        if kind < shares[0]:
            pen.ellipse([*(centre - half), *(centre + half)], label)
        elif kind < shares[0] + shares[1]:
            pen.rectangle([*(centre - half), *(centre + half)], label)
        else:
            turns = np.sort(rng.uniform(0, 2 * np.pi, rng.integers(3, 7)))
            corners = centre + 1.3 * radius * np.stack([np.cos(turns), np.sin(turns)], 1)
            pen.polygon(corners.ravel().tolist(), label)
    return painted(rng, np.asarray(canvas))


def fields(rng: Generator) -> np.ndarray:
    seeds = rng.uniform(0, SIDE, (int(log_uniform(rng, 6, 400)), 2))
    places = np.stack([ROWS.ravel(), COLUMNS.ravel()], 1)
    return painted(rng, spatial.KDTree(seeds).query(places)[1].reshape(SIDE, SIDE))


def layers(rng: Generator) -> np.ndarray:
    """Wavy strata, thick and thin, as in a retina or under the skin."""
    depth = ramp(rng) + log_uniform(rng, 0.1, 30) * fractal(rng, rng.uniform(2.5, 4))
    thickness = 1 + log_uniform(rng, 2, 30) * rng.exponential(1, 400) ** 1.5
    return painted(rng, np.searchsorted(np.cumsum(thickness) - SIDE, depth))


def lattice(rng: Generator) -> np.ndarray:
    """Things that repeat: furrows, walls, streets."""
    along, bend = ramp(rng), log_uniform(rng, 0.1, 8) * fractal(rng, 4)
    waves = [
        np.cos((x + bend) * 2 * np.pi / log_uniform(rng, 5, 50))
        for x in (along, np.rot90(along))[: rng.integers(1, 3)]
    ]
    pattern = np.tanh(log_uniform(rng, 1, 10) * (np.max(waves, 0) - rng.uniform(0, 0.9)))
    where = fractal(rng, 3.5) > rng.normal(-0.7, 0.7)
    return rng.choice([-0.8, 0.8]) * pattern * where + 0.7 * leaves(rng) * rng.random()


def curves(rng: Generator) -> np.ndarray:
    """Lines and vessels, bright and dark."""
    canvas = Image.new("F", (SIDE, SIDE))
    pen, bending = ImageDraw.Draw(canvas), rng.choice([0, 0, 0.1, 0.3])
    for _ in range(int(log_uniform(rng, 8, 70))):
        turns = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, bending, rng.integers(4, 40)))
        path = rng.uniform(0, SIDE, 2) + 8 * np.cumsum([np.cos(turns), np.sin(turns)], 1).T
        level = rng.choice([-1, 1]) * rng.uniform(0.7, 2.5)
        pen.line(path.ravel().tolist(), float(level), int(log_uniform(rng, 1, 7)), "curve")
    return np.array(canvas)


def shapes(rng: Generator) -> np.ndarray:
    """A few large, flat polygons and ellipses, as in a phantom."""
    canvas = Image.new("F", (SIDE, SIDE))
    pen = ImageDraw.Draw(canvas)
    for _ in range(rng.integers(8, 40)):
        centre, radius = rng.uniform(0, SIDE, 2), log_uniform(rng, 12, 110)
        level, half = float(rng.uniform(-1.9, 1.9)), radius * rng.uniform(0.3, 1, 2)
        if rng.random() < 0.35:
            box = [*(centre - half), *(centre + half)]
            pen.ellipse(box, level, float(rng.uniform(-2, 2.5)), int(rng.choice([0, 0, 2, 5])))
        else:
            turns = np.sort(rng.uniform(0, 2 * np.pi, rng.integers(3, 7)))
            corners = centre + radius * np.stack([np.cos(turns), np.sin(turns)], 1)
            pen.polygon(corners.ravel().tolist(), level)
    return np.array(canvas)


def spots(rng: Generator) -> np.ndarray:
    """Small bright things that are rough, and so have speckle of their own."""
    scene = np.zeros((SIDE, SIDE), "f4")
    for row, column in rng.integers(0, SIDE, (int(log_uniform(rng, 8, 200)), 2)):
        height, width = rng.integers(1, 5, 2)
        scene[row : row + height, column : column + width] = rng.uniform(1.5, 5)
    return scene


def envelope(rng: Generator) -> np.ndarray:
    """A beam, vignetting, or fading with depth."""
    if rng.random() < 0.5:
        return fractal(rng, 5, 500) + ramp(rng) / 100 * rng.normal()
    row, column = rng.normal(SIDE / 2, 40, 2).tolist()
    return -((ROWS - row) ** 2 + (COLUMNS - column) ** 2) / log_uniform(rng, 70, 200) ** 2


@cache
def _grey(name: str) -> np.ndarray:
    image = getattr(data, name)()
    return (color.rgb2gray(image) if image.ndim == 3 else image / 255).astype("f4")


def photograph(rng: Generator) -> np.ndarray:
    grey = _grey(str(rng.choice(PHOTOGRAPHS)))
    step, turn = log_uniform(rng, 0.5, 2.5), rng.uniform(0, 2 * np.pi) * (rng.random() < 0.6)
    if step > 1.2:
        grey = ndimage.gaussian_filter(grey, 0.35 * step)
    matrix = step * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    offset = rng.uniform(0.2, 0.8, 2) * grey.shape - matrix @ [SIDE / 2, SIDE / 2]
    grey = ndimage.affine_transform(grey, matrix, offset, (SIDE, SIDE), order=1, mode="mirror")
    return 1.4 * np.log(log_uniform(rng, 0.02, 0.2) + (grey if rng.random() < 0.75 else 1 - grey))


def terrain(rng: Generator) -> np.ndarray:
    """Ground as a radar sees it: slopes lit from one side, and clutter down to the pixel."""
    height = fractal(rng, rng.uniform(1.7, 2.8), log_uniform(rng, 10, 80), log_uniform(rng, 1, 2))
    slope = np.gradient(abs(height) if rng.random() < 0.6 else height, axis=1)
    clutter = fractal(rng, rng.uniform(0.5, 1.4), log_uniform(rng, 4, 60), log_uniform(rng, 1, 2))
    turn = rng.uniform(0, np.pi / 2)
    fine = np.cos(turn) * slope / slope.std() + np.sin(turn) * clutter
    fine = fine + rng.uniform(0, 0.3) * np.maximum(fine, 0) ** 2  # bright things stand out most
    fine = fine * np.exp(rng.uniform(0, 0.6) * fractal(rng, 2.2, 80))
    cover = (leaves, fields, texture, shapes)[rng.integers(4)](rng)
    scene = fine / fine.std() * rng.uniform(0.4, 0.9) + cover * rng.uniform(0.2, 0.9)
    scene = scene + curves(rng) * (rng.random() < 0.4)
    return (scene - scene.mean()).clip(-6, 6).astype("f4")


SHARES = {
    photograph: 0.28,
    leaves: 0.18,
    shapes: 0.10,
    curves: 0.06,
    fields: 0.05,
    layers: 0.09,
    texture: 0.11,
    lattice: 0.07,
    envelope: 0.06,
}


def draw(rng: Generator) -> np.ndarray:
    """A log reflectivity of mean 0, whose spread is about 1."""
    scene = list(SHARES)[rng.choice(len(SHARES), p=list(SHARES.values()))](rng)
    for extra, chance, least in ((curves, 0.22, 0.8), (spots, 0.12, 0.8), (envelope, 0.2, 0.2)):
        if rng.random() < chance:
            scene = scene + rng.uniform(least, 1.2) * extra(rng)
    if rng.random() < 0.15:
        scene = scene + rng.uniform(0.1, 0.5) * texture(rng)
    if rng.random() < 0.35:
        scene = np.log(ndimage.gaussian_filter(np.exp(scene.clip(-20, 20)), rng.uniform(0.4, 1)))
    return (scene - scene.mean()).clip(-6, 6).astype("f4")
