"""From a merged mosaic or three merged channels to linear sRGB."""

from collections.abc import Sequence

import numpy as np

from ..model.colour import cfa_cell, tiled
from ..model.work import Work

_TEXT = "Working out the colours"


def demosaic(mosaic: np.ndarray, cfa: str, work: Work) -> np.ndarray:
    """``(y, x, 3)`` from any square mosaic. Measured values are kept.

    Green is interpolated along edges. Red and blue then keep their local ratio to green: differences, the
    usual choice, would ring and go negative at the edges of an HDR image.
    """
    from . import _demosaic_kernels as kernels

    values = np.require(mosaic, np.float32, ["C", "W"])
    colours = np.ascontiguousarray(tiled(cfa_cell(cfa).astype(np.uint8), values.shape))
    green, rgb = np.empty_like(values), np.empty((*values.shape, 3), np.float32)
    work.part(0, 0.3).over_rows(
        lambda rows: kernels.fill_green(values, colours, rows.start, rows.stop, green), values.shape, _TEXT
    )
    work.part(0.3, 1).over_rows(
        lambda rows: kernels.fill_colours(values, colours, green, rows.start, rows.stop, rgb),
        values.shape,
        _TEXT,
    )
    return rgb


def clipped_channels(saturated: np.ndarray, cfa: str) -> np.ndarray:
    """``(y, x, 3)``: where each demosaiced channel draws on a saturated pixel of the mosaic."""
    from scipy.ndimage import maximum_filter

    clipped = np.zeros((*saturated.shape, 3), bool)
    if saturated.any():
        colours = tiled(cfa_cell(cfa).astype(np.uint8), saturated.shape)
        for channel in range(3):
            clipped[..., channel] = maximum_filter(
                saturated & (colours == channel), 3 if len(cfa) == 4 else 5
            )
    return clipped


def srgb_from_camera(
    rgb: np.ndarray,
    clipped: np.ndarray,
    *,
    white_balance: Sequence[float] | None = None,
    matrix: Sequence[float] | None = None,
) -> np.ndarray:
    """White-balance ``(..., 3)`` values, keeping green's level, and apply the camera's matrix.

    A `clipped` channel is only a lower bound, so it is raised to the pixel's brightest channel. A white
    highlight then stays white, whichever channels clip, and a red lamp stays red.
    """
    gains = np.asarray((1, 1, 1) if white_balance is None else white_balance, np.float32)
    rgb = np.multiply(rgb, gains / gains[1], order="C")
    touched = clipped[..., 0] | clipped[..., 1] | clipped[..., 2]
    highlights, bounds = rgb[touched], clipped[touched]
    brightest = highlights.max(axis=-1, keepdims=True)
    highlights = np.where(bounds, brightest, highlights)
    if matrix is not None:
        mixing = np.asarray(matrix, np.float32).reshape(3, 3).T
        rgb = rgb @ mixing
        highlights = np.where(bounds.all(axis=-1, keepdims=True), brightest, highlights @ mixing)
    rgb[touched] = highlights
    return rgb
