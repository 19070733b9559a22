"""How a frame is to be despeckled: by which method, and how strongly."""

from dataclasses import dataclass, replace

import numpy as np

from ...images import Array, check_choice, check_count, check_number
from ...progress import report
from ...results import Note
from ..estimation import Read, Survey, estimate_tile, fill_scene
from ..network import MARGIN, Box, tiles
from .filters import FILTERS, measure_looks
from .series import despeckle_series

METHODS = ("learned", *FILTERS)
LOOKS_WINDOW = 512  # pixels a side, in the frame's middle


@dataclass(frozen=True)
class Recipe:
    """See `napari_speckle.despeckle`. Dates that go `together` help each other."""

    method: str = "learned"
    strength: float = 1.0
    size: int = 7
    looks: float | None = None
    together: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.method, str):
            spelled = self.method.lower().replace("_", "-").replace(" ", "-")
            object.__setattr__(self, "method", spelled)
        check_choice(self.method, "method", METHODS)
        check_number(self.strength, "strength", minimum=0, maximum=1)
        if check_count(self.size, "size", 3, MARGIN) % 2 == 0:
            raise ValueError(f"size must be odd, so that a window has a middle, not {self.size}.")
        if self.looks is not None:
            check_number(self.looks, "looks", above=0)
        if self.learned and (self.looks is not None or self.size != Recipe.size):
            raise ValueError(
                "looks and size are for the named filters. The learned method needs none."
            )
        if self.together and not self.learned:
            raise ValueError("Only the learned method lets dates help each other.")

    @property
    def learned(self) -> bool:
        """Whether the method is the network."""
        return self.method == "learned"

    @property
    def note(self) -> Note:
        """What is done, in words."""
        how = "the learned estimator" + (
            ", with the dates helping each other" if self.together else ""
        )
        if not self.learned:
            looks = f"{self.looks:.3g} looks" if self.looks else "the looks measured in each frame"
            how = f"the {self.method} filter, with a window of {self.size} and {looks}"
        return Note.info(
            "method", f"Despeckled by {how}, at strength {self.strength:g}.", **vars(self)
        )

    def for_frame(self, middle: Array) -> "Recipe":
        """With the looks that a filter needs, measured on the part that `middle_of` names."""
        known = self.learned or self.looks is not None or np.isnan(middle).all()
        return self if known else replace(self, looks=measure_looks(middle))

    def fill(self, read: Read, scene: Array) -> None:
        """Despeckle a frame into an array, a tile at a time."""
        boxes = list(tiles(scene.shape))
        if self.learned:
            fill_scene(read, scene)
            for box, *_ in boxes if self.strength < 1 else ():
                scene[box] = self._blended(read(box), scene[box])
            return
        recipe = self.for_frame(read(middle_of(scene.shape)))
        for done, (box, wide, inner) in enumerate(boxes):
            report("Filtering", done / len(boxes))
            scene[box] = recipe.tile(read(wide), inner)

    def tile(self, values: Array, inner: Box, survey: Survey | None = None) -> Array:
        """Despeckle the `inner` part of some pixels. The learned method needs a `survey`."""
        if survey:
            return self._blended(values[inner], estimate_tile(values, survey, inner).scene)
        if np.isnan(values).all():
            return values[inner]
        looks = self.looks or measure_looks(values)  # a frame's middle may be masked
        filtered = FILTERS[self.method](values, looks, self.size)
        return self._blended(values[inner], filtered[inner])

    def series(self, dates: Array) -> Array:
        """Despeckle (dates, rows, columns) together."""
        return self._blended(dates, despeckle_series(dates))

    def _blended(self, values: Array, scene: Array) -> Array:
        return self.strength * scene + (1 - self.strength) * values


def middle_of(shape: tuple[int, ...]) -> Box:
    """The part of a frame on which its looks are measured."""
    down, across = (max((side - LOOKS_WINDOW) // 2, 0) for side in shape)
    return slice(down, down + LOOKS_WINDOW), slice(across, across + LOOKS_WINDOW)
