"""Linear HDR images as layers that show shadows and highlights at once."""

import functools
import math
from typing import Any

import numpy as np
from napari.utils import Colormap

from ...display.levels import Levels, levels_of
from ...display.palettes import LEAST_GAMMA, gamma_for_decades, log_table
from .geometry import LayerData

SCENE = "hdrsense_scene"
"""The metadata key that marks a layer as flux, not frames."""

_MIDDLE_LEVEL = 0.42


@functools.cache
def log_colormap(*, false_colour: bool = False) -> Colormap:
    return Colormap(log_table(false_colour=false_colour), name="log false colour" if false_colour else "log")


def first_planes(data: Any, *, rgb: bool = False) -> np.ndarray:
    """As much of an array as is cheap to look at: all of it if it is in memory, or else its first image."""
    return data if isinstance(data, np.ndarray) else np.asarray(data[(0,) * (len(data.shape) - 2 - rgb)])


def log_display(data: Any, *, rgb: bool = False, levels: Levels | None = None) -> dict[str, Any]:
    """The keyword arguments that show linear data on a log scale.

    napari has no colour table for RGB, so there a power law that puts the log-average at mid-grey stands in.
    """
    levels = levels or levels_of(first_planes(data, rgb=rgb))
    shown = {"contrast_limits": (0.0, levels.high), "rgb": rgb}
    if rgb:
        gamma = math.log(_MIDDLE_LEVEL) / math.log(min(levels.middle / levels.high, _MIDDLE_LEVEL))
        return {**shown, "gamma": min(max(gamma, LEAST_GAMMA), 1 / 2.2)}
    return {**shown, "gamma": gamma_for_decades(levels.decades), "colormap": log_colormap()}


def scene_layer(flux: Any, name: str, *, rgb: bool | None = None, **options: Any) -> LayerData:
    """A scene, ``(y, x)`` or ``(y, x, 3)`` unless `rgb` says otherwise."""
    rgb = flux.ndim == 3 and flux.shape[-1] == 3 if rgb is None else rgb
    return flux, {"name": name, "metadata": {SCENE: True}, **log_display(flux, rgb=rgb), **options}, "image"


def add_scene(viewer: Any, flux: Any, name: str, **options: Any) -> Any:
    """Add flux as a layer with the log display, and return the layer."""
    data, keywords, _ = scene_layer(flux, name, **options)
    return viewer.add_image(data, **keywords)
