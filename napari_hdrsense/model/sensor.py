"""What every sensor can do: sample frames, say what they tell of a flux, and estimate it."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator

from .errors import HdrSenseError, unknown_name
from .exposure import Exposure
from .maps import PixelMaps
from .options import Model
from .result import Estimate
from .settings import Settings
from .sums import Summing, Sums
from .work import Work

Sampler = Callable[[np.random.Generator], np.ndarray]
"""Draws one frame."""

Denoiser = Callable[[np.ndarray, float], np.ndarray]
"""Denoises an image, given the standard deviation of its noise."""


def _read_cfa(pattern: Any) -> str | None:
    if pattern is None or pattern == "":
        return None
    letters = "".join(str(pattern).split()).upper()
    if set(letters) != set("RGB") or len(letters) not in (4, 16, 36, 64):
        raise HdrSenseError(
            f"cfa is '{str(pattern)[:70]}', which is no mosaic. Give its colours row by row, such as RGGB."
        )
    return letters


Cfa = Annotated[str | None, BeforeValidator(_read_cfa)]
"""A square colour mosaic, row by row: "RGGB", or 36 letters for X-Trans."""


def cfa_cell(cfa: str) -> np.ndarray:
    """One repeat of a mosaic, as channel numbers (0 red, 1 green, 2 blue)."""
    side = round(len(cfa) ** 0.5)
    return np.array(["RGB".index(letter) for letter in cfa]).reshape(side, side)


def tiled(cell: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A small pattern repeated from the top left corner to fill ``(y, x)``."""
    height, width = shape[-2:]
    return np.tile(cell, (-(-height // cell.shape[0]), -(-width // cell.shape[1])))[:height, :width]


class Sensor(Model):
    """A frozen sensor model. Flux is always per sensor pixel and per second, in `unit`.

    Subclasses import their kernels inside the methods that use them, so that a model loads no numba.
    """

    kind: ClassVar[str]
    title: ClassVar[str]
    methods: ClassVar[tuple[str, ...]]
    """The default comes first."""
    signed: ClassVar[bool] = False
    """Whether a flux estimate may be negative."""
    range_advice: ClassVar[str] = "Check the kind of sensor and its bit depth."
    """What to do about readings outside `reading_range`."""

    @abstractmethod
    def sampler(self, flux: np.ndarray, exposure: Exposure) -> Sampler:
        """Prepare to draw frames of a ``(y, x)`` flux from the exact distribution."""

    @abstractmethod
    def information(self, flux: np.ndarray, exposure: Exposure) -> np.ndarray:
        """1 / variance of the flux estimate from one frame of `exposure`; 0 where it saturates."""

    @abstractmethod
    def response(self, flux: np.ndarray, exposure: Exposure) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance of one reading, as it is summed (a modulo reading: unwrapped)."""

    @abstractmethod
    def linearise(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        """Each exposure's own flux estimate (float32) and where it is usable (bool), ``(exposure, y, x)``.

        A saturated reading is unusable, and its estimate is a lower bound.
        """

    @abstractmethod
    def estimate(
        self, sums: Sums, settings: Settings, work: Work, denoiser: Denoiser | None = None
    ) -> Estimate:
        """Merge the sums with `settings.method`. `denoiser` serves methods with a plug-in prior."""

    @abstractmethod
    def full_scale(self, exposure: Exposure) -> float:
        """About the largest flux that one frame of `exposure` measures by itself."""

    @abstractmethod
    def reading_range(self) -> tuple[float, float]:
        """The least and greatest value that a frame can hold; infinite where unknown."""

    @property
    def unit(self) -> str:
        return "e⁻/s"

    @property
    def jots(self) -> int:
        """Frame samples per image pixel along each axis."""
        return 1

    @property
    def mosaic(self) -> str | None:
        """The colour mosaic, for sensors that have a `cfa` field."""
        return getattr(self, "cfa", None)

    @property
    def pixel_maps(self) -> PixelMaps | None:
        """The calibration maps, for sensors that have a `maps` field."""
        return getattr(self, "maps", None)

    def summing(self) -> Summing:
        return Summing()

    def reach(self, settings: Settings) -> int | None:
        """How many pixels away `estimate` looks; None if it needs the whole plane."""
        return 0

    def check(self, exposures: Sequence[Exposure], frame_shape: tuple[int, ...]) -> None:
        """Refuse exposures or a frame size that this sensor cannot have produced."""
        if self.pixel_maps is not None:
            self.pixel_maps.check_shape(frame_shape)

    def completed(self, sums: Sums) -> tuple[Self, list[str]]:
        """This sensor with its unknown figures taken from the data, and a sentence on each assumption."""
        return self, []

    def method_named(self, method: str | None) -> str:
        """`method`, checked, or the default."""
        if method is not None and method not in self.methods:
            raise HdrSenseError(unknown_name(f"method for a {self.title}", method, self.methods))
        return method or self.methods[0]

    def total_information(self, flux: np.ndarray, exposures: Sequence[Exposure]) -> np.ndarray:
        """`information`, summed over every frame."""
        return np.sum([e.frames * self.information(flux, e) for e in exposures], axis=0)
