"""Scenes that bend, zoom, shake or hold a moving object, against the same scenes at rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

import napari_hdrsense as hs

from .report import Report
from .scenes import Inputs

View = Callable[[np.ndarray, float], np.ndarray]
"""A scene as it looks at a time from 0 to 1."""
CAMERA = hs.CameraSensor(4.9, 100, 4.0, 4.91, 1024, 15350)
FILTERS = np.array([0.5, 1, 0.7])
BORDER = 24
INNER = np.s_[BORDER:-BORDER, BORDER:-BORDER]


def displaced(shift: Callable[[np.ndarray, np.ndarray, float], tuple[Any, Any]]) -> View:
    """`shift` gives pixels down and across from y and x, which run from −1 to 1 over the image."""

    def view(scene: np.ndarray, time: float) -> np.ndarray:
        y, x = np.indices(scene.shape, float)
        down, across = shift(2 * y / len(y) - 1, 2 * x / y.shape[1] - 1, time)
        return np.exp(ndimage.map_coordinates(np.log(scene), [y - down, x - across], mode="mirror"))

    return view


def with_object(scene: np.ndarray, time: float) -> np.ndarray:
    """A mottled disc, 24 pixels wide, that crosses a third of the image."""
    y, x = np.indices(scene.shape, float)
    y, x = y - len(scene) * (0.4 + 0.1 * time), x - scene.shape[1] * (0.3 + 0.33 * time)
    cover = np.clip((12 - np.hypot(y, x)) / 2 + 0.5, 0, 1)
    return scene * (1 - cover) + cover * scene.max() * (0.4 + 0.15 * np.sin(y / 2) * np.cos(x / 2))


MOTIONS: dict[str, View] = {
    "Bending, 12 px": displaced(lambda y, x, t: (12 * t * np.sin(3 * x + 1), 9 * t * np.cos(2.5 * y))),
    "Zoom, 14 px at the rim": displaced(lambda y, x, t: (14 * t * y, 14 * t * x)),
    "Breathing, 6 px, 2.3 cycles": displaced(
        lambda y, x, t: (
            6 * np.sin(14.5 * t) * np.cos(2 * x) * np.cos(y),
            4 * np.sin(14.5 * t) * np.sin(3 * y + x),
        )
    ),
    "Shake, 5 px, 7 cycles": displaced(
        lambda y, x, t: (
            4 * np.sin(44 * t) + 2 * t + x * np.sin(9 * t),
            5 * np.sin(27 * t) - y * np.sin(9 * t),
        )
    ),
    "An object on its own": with_object,
}


def photon_cube(
    scene: np.ndarray, view: View, frames: int = 600, hold: int = 3
) -> tuple[hs.Stack, np.ndarray]:
    """One-bit frames, the scene moving on after every `hold` of them, and the true flux at the start."""
    rng, truth = np.random.default_rng(0), scene * 2e5
    bits = [
        rng.random((hold, *scene.shape), np.float32)
        < -np.expm1(-1e-5 * view(truth, (start + (hold - 1) / 2) / frames))
        for start in range(0, frames, hold)
    ]
    stack = hs.Stack(np.concatenate(bits).view(np.uint8), hs.QisSensor(1, 0), [hs.Exposure(1e-5, frames)])
    return stack, view(truth, 0)


def bracket(
    scenes: list[np.ndarray], view: View, times_s: tuple[float, ...] = (0.2, 0.05, 0.8)
) -> tuple[hs.Stack, np.ndarray]:
    """Three exposures, and the true flux of the one that is taken first.

    `scenes` are one for a grey camera, or what the red, green and blue pixels of a Bayer mosaic see.
    """
    sensor = CAMERA.replace(cfa="RGGB" if len(scenes) > 1 else None)
    exposures = [hs.Exposure(t) for t in times_s]
    sites = (np.indices(scenes[0].shape) % 2).sum(axis=0) % len(scenes)
    views = [np.choose(sites, [view(scene * 3e5, time) for scene in scenes]) for time in (0, 0.45, 0.9)]
    shots = [
        hs.simulate(v, sensor, [e], rng=n) for n, (v, e) in enumerate(zip(views, exposures, strict=True))
    ]
    return hs.Stack(np.concatenate([np.asarray(s.data) for s in shots]), sensor, exposures), views[0]


def softened(scene: np.ndarray, top: float = 97) -> np.ndarray:
    """Red, green and blue, cut at a percentile and at a hundredth of the 97th, behind a lens that blurs."""
    low, high = np.percentile(scene[..., 1], [97, top])
    return ndimage.gaussian_filter(np.clip(scene, low / 100, high) / low, (1, 1, 0)).transpose(2, 0, 1)


CAPTURES: dict[str, Callable[[np.ndarray, View], tuple[hs.Stack, np.ndarray]]] = {
    "Photon cube": lambda scene, view: photon_cube(softened(scene)[1], view),
    "Grey bracket": lambda scene, view: bracket([softened(scene)[1]], view),
    "Highlights": lambda scene, view: bracket([softened(scene, 99.9)[1]], view),
    "Dim reference": lambda scene, view: bracket([softened(scene, 99.9)[1]], view, (0.003, 0.05, 0.8)),
    "Bayer, one hue": lambda scene, view: bracket([f * softened(scene)[1] for f in FILTERS], view),
    "Bayer, in colour": lambda scene, view: bracket(list(softened(scene) * FILTERS[:, None, None]), view),
}


def log_mse(result: hs.Result, truth: np.ndarray) -> float:
    return float(np.mean(np.log(np.maximum(result.flux, truth.min() / 2) / truth)[INNER] ** 2))


def excess_db(result: hs.Result, truth: np.ndarray) -> float:
    """By how much the errors exceed σ, as their root mean square, flagged pixels included."""
    measured = result.sigma[INNER] > 0
    errors = (result.flux - truth)[INNER][measured] / result.sigma[INNER][measured]
    return float(10 * np.log10(np.mean(errors**2)))


def scores(scene: np.ndarray, capture: str, motion: str) -> tuple[float, float, float, float]:
    """log-MSE over a still scene's, unaligned and aligned; `excess_db`; and the % flagged as motion."""
    stack, truth = CAPTURES[capture](scene, MOTIONS[motion])
    still = log_mse(hs.reconstruct(hs.simulate(truth, stack.sensor, stack.exposures)), truth)
    result = hs.reconstruct(stack, align=True, reference=1)
    flagged = 100 * float(np.mean(result.flags[INNER] & hs.Flag.MOTION.value > 0))
    unaligned = log_mse(hs.reconstruct(stack), truth)
    return unaligned / still, log_mse(result, truth) / still, excess_db(result, truth), flagged


def run(report: Report, inputs: Inputs) -> None:
    scenes, rows = list(inputs.coloured().values()), []
    for capture in CAPTURES:
        for motion in MOTIONS:
            found = np.transpose([scores(scene, capture, motion) for scene in scenes])
            forms = (".1f", ".2f", "+.1f", ".1f")
            cells = [
                f"{np.median(each):{form}}"
                + f" ({each.min():{form}} to {each.max():{form}})" * (len(each) > 1)
                for each, form in zip(found, forms, strict=True)
            ]
            rows.append((capture, motion, *cells))
    header = ("Capture", "Motion", "Unaligned / still", "Aligned / still", "Error over σ (dB)", "Flagged (%)")
    report.table("motion", header, rows, source=inputs.source)
