"""Any image as the light of a scene."""

from typing import Any

import numpy as np

from ..model.colour import luminance
from ..model.errors import HdrSenseError
from .simulate import checked_flux


def lit(image: Any, peak_flux: float | None = None, *, grey: bool = False) -> tuple[np.ndarray, list[str]]:
    """A ``(y, x)`` or ``(y, x, 3)`` image as float32 flux with this peak, and a note on any odd values."""
    flux, notes = checked_flux(image)
    if grey and flux.ndim == 3:
        flux = luminance(flux)
    if not flux.any():
        raise HdrSenseError("The scene is black. Choose an image with some light in it.")
    return (flux if peak_flux is None else flux / flux.max() * peak_flux).astype(np.float32), notes
