"""Clean scenes, positive everywhere, for multiplying by speckle."""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import color, data, draw, transform

PHOTOGRAPHS = ("camera", "coins", "astronaut", "moon", "brick", "coffee", "chelsea", "rocket")


def photograph(name, side=256):
    image = getattr(data, name)()
    image = color.rgb2gray(image) if image.ndim == 3 else image / 255
    return 0.04 + transform.resize(image, (side, side), anti_aliasing=True)


def phantom(side=256):
    return 0.02 + transform.resize(data.shepp_logan_phantom(), (side, side), order=0)


def polygons(side=256, rng=0):
    rng, scene = np.random.default_rng(rng), np.ones((side, side))
    for _ in range(14):
        turns = np.sort(rng.uniform(0, 2 * np.pi, rng.integers(3, 7)))
        corners = rng.uniform(0, side, (2, 1)) + side * rng.uniform(0.1, 0.35) * np.array(
            [np.cos(turns), np.sin(turns)]
        )
        scene[draw.polygon(*corners, scene.shape)] = np.exp(rng.uniform(-1.3, 1.3))
    return scene


def lines(side=256, rng=0):
    """Bright and dark lines, 1 to 3 pixels wide."""
    rng, scene = np.random.default_rng(rng), np.ones((side, side))
    for k in range(12):
        line = np.zeros(scene.shape, bool)
        line[draw.line(*rng.integers(0, side, 4))] = True
        scene[ndimage.maximum_filter(line, 1 + k % 3)] = (5, 0.2, 3, 0.33)[k % 4]
    return scene


def points(side=256, rng=0):
    """Targets 1 to 3 pixels wide and 10 to 100 times as bright, on a slope."""
    rng = np.random.default_rng(rng)
    scene = np.ones((side, 1)) * np.linspace(0.7, 1.4, side)
    for k, (row, column) in enumerate(rng.integers(4, side - 8, (side**2 // 1600, 2))):
        scene[row : row + 1 + k % 3, column : column + 1 + k % 3] = 10 ** rng.uniform(1, 2)
    return scene


def writing(text, shape):
    """True on a line of letters, 20 pixels high, across the middle."""
    page = Image.new("1", shape[::-1])
    middle = shape[1] // 2, shape[0] // 2
    ImageDraw.Draw(page).text(middle, text, 1, anchor="mm", stroke_width=1, font_size=20)
    return np.array(page)


def scene(name, side=256, rng=0):
    if name in PHOTOGRAPHS:
        return photograph(name, side)
    return phantom(side) if name == "phantom" else globals()[name](side, rng)
