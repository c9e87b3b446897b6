"""What a sensor makes of the sums of one plane."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .findings import Note
from .work import Work


@dataclass
class Estimate:
    """A sensor's answer for one plane: finite float32 `flux` and `sigma` and uint8 `flags`, all ``(y, x)``.

    `sigma` is positive, but 0 where no reading is usable (all saturated or missing).
    `maps` and `report` pass on to the `Result`.
    """

    flux: np.ndarray
    sigma: np.ndarray
    flags: np.ndarray
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
    warnings: list[Note] = field(default_factory=list)

    @classmethod
    def empty(cls, shape: tuple[int, ...], work: Work) -> Self:
        """One whose arrays are still to be filled."""
        flux, sigma = (work.empty(name, shape, np.float32) for name in ("flux", "sigma"))
        return cls(flux, sigma, work.empty("flags", shape, np.uint8))
