"""The one pass over the pixels that every tone map needs."""

import numpy as np

from ..model.compiled import kernel


@kernel
def render(
    stops: np.ndarray,
    base: np.ndarray,
    chroma: np.ndarray,
    curve: np.ndarray,
    encoding: np.ndarray,
    darkest: float,
    steps: float,
    detail: float,
    saturation: float,
    out: np.ndarray,
) -> None:
    """``out = encoding(curve(base) + detail·(stops − base) + saturation·chroma)``, for ``(pixel, channel)``.

    Both tables start at `darkest` stops and have `steps` entries a stop.
    """
    last = curve.size - 1
    for pixel in range(stops.size):
        at = min(max(int((base[pixel] - darkest) * steps + 0.5), 0), last)
        shown = curve[at] + detail * (stops[pixel] - base[pixel]) - darkest
        for channel in range(out.shape[1]):
            at = int((shown + saturation * chroma[pixel, channel]) * steps + 0.5)
            out[pixel, channel] = encoding[min(max(at, 0), last)]
