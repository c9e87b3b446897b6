"""The light of a scene, from any image or from what a description names."""

from pathlib import Path
from typing import Any

import numpy as np

from ..formats.description import Scene
from ..formats.listing import matching
from ..formats.scenes import read_scene
from ..model.colour import luminance
from ..model.errors import HdrSenseError, unknown_name
from ..model.limits import check_frame_size

MAX_SCENE_PIXELS = 2**28


def lit(image: Any, peak_flux: float | None = None, *, grey: bool = False) -> tuple[np.ndarray, list[str]]:
    """A ``(y, x)`` or ``(y, x, 3)`` image as float32 flux with this peak, and a note on any odd values."""
    flux, notes = checked_flux(image)
    flux = _adjusted(flux, peak_flux, grey)
    if not flux.any():
        raise HdrSenseError("The scene is black. Choose an image with some light in it.")
    return flux, notes


def checked_flux(flux: Any) -> tuple[np.ndarray, list[str]]:
    """A scene as finite, non-negative floats, and a sentence on any values that had to be replaced."""
    flux = np.asarray(flux)
    if flux.ndim < 2 or not flux.size or flux.dtype.kind not in "biuf":
        raise HdrSenseError(
            f"The flux has shape {flux.shape} and type {flux.dtype}. Give an image of real numbers."
        )
    flux = flux.astype(np.result_type(flux.dtype, np.float32))
    finite = np.isfinite(flux)
    if finite.all() and flux.min() >= 0:
        return flux, []
    odd = np.count_nonzero(~finite | (flux < 0))
    flux = np.maximum(np.nan_to_num(flux, posinf=flux.max(initial=0, where=finite)), 0)
    return flux, [
        f"{odd} values of the scene were negative or NaN (taken as 0) or infinite (taken as its peak)."
    ]


def scene_flux(scene: Scene, folder: Path) -> tuple[np.ndarray, list[Path]]:
    """The scene's flux, and the file that it came from."""
    from .. import scenes

    if scene.shape is not None:
        check_frame_size(*scene.shape)
        if scene.shape[0] * scene.shape[1] > MAX_SCENE_PIXELS:
            raise HdrSenseError(
                f"The scene is past the limit of {MAX_SCENE_PIXELS:,} pixels. Make it smaller."
            )
    name = scene.source.strip().lower()
    if name in scenes.SCENES:
        flux, files = scenes.scene(name, peak_flux=scene.peak_flux or 1e6, shape=scene.shape), []
    elif not Path(name).suffix:
        raise HdrSenseError(unknown_name("scene", scene.source, scenes.SCENES))
    else:
        files = matching(folder, scene.source)[:1]
        flux = read_scene(files[0])
        if scene.shape is not None:
            from skimage.transform import resize_local_mean

            flux = resize_local_mean(flux, scene.shape, channel_axis=-1 if flux.ndim == 3 else None)
    return _adjusted(flux, scene.peak_flux, scene.grey), files


def _adjusted(flux: np.ndarray, peak_flux: float | None, grey: bool) -> np.ndarray:
    if grey and flux.ndim == 3:
        flux = luminance(flux)
    if peak_flux is not None and flux.max() not in (0, np.float32(peak_flux)):
        flux = flux / flux.max() * peak_flux
    return flux.astype(np.float32, copy=False)
