"""What ADMM may assume of the image. Each prior is one more split variable, with its own penalty and step."""

from typing import Protocol

import numpy as np
from scipy import ndimage

from ...model.sensor import Denoiser
from ._stencil import CENTRE, EAST, SOURCE, SOUTH


class Prior(Protocol):
    """Works on stencils without their border."""

    def pull(self, stencil: np.ndarray) -> None:
        """Add this prior's quadratic term to the image step."""

    def step(self, image: np.ndarray) -> tuple[float, float, float]:
        """Update the split variable; give its weighted squared primal and dual residuals, and its cost."""


class TotalVariation:
    """``weight·Σ |∇flux| / σ``. In units of the noise, one weight suits shadows and highlights alike."""

    # The weight that gave the least error on photographed scenes, and the penalty that converged fastest.
    _WEIGHT, _PENALTY = 0.5, 1.0

    def __init__(self, image: np.ndarray, sigma: np.ndarray, weight: float) -> None:
        # The noisiest pixel nearby sets the scale, or a quiet dark pixel would drag a bright neighbour down.
        scale = ndimage.maximum_filter(sigma, 3)
        self._price = self._WEIGHT * weight / scale
        self._penalty = self._PENALTY * max(weight, 0.1) / scale**2
        self._gradient = _gradient(image)
        self._dual = np.zeros_like(self._gradient)

    def pull(self, stencil: np.ndarray) -> None:
        across, down = self._penalty[:, :-1], self._penalty[:-1]
        right, below = self._penalty * (self._gradient - self._dual)
        centre, source = stencil[CENTRE], stencil[SOURCE]
        centre[:, :-1] += across
        centre[:, 1:] += across
        centre[:-1] += down
        centre[1:] += down
        stencil[EAST, :, :-1] -= across
        stencil[SOUTH, :-1] -= down
        source -= right + below
        source[:, 1:] += right[:, :-1]
        source[1:] += below[:-1]

    def step(self, image: np.ndarray) -> tuple[float, float, float]:
        gradient = _gradient(image)
        wanted = gradient + self._dual
        shrunk = wanted * np.maximum(1 - self._price / (self._penalty * _length(wanted) + 1e-300), 0)
        primal = np.sum(self._penalty * (gradient - shrunk) ** 2)
        dual = np.sum(self._penalty * (shrunk - self._gradient) ** 2)
        self._gradient, self._dual = shrunk, wanted - shrunk
        return float(primal), float(dual), float(np.sum(self._price * _length(gradient)))


class PlugIn:
    """A denoiser in place of a proximal step, applied where the noise is even.

    Its penalty grows in every iteration, which brings any bounded denoiser to a fixed point.
    """

    _GROWTH = 1.5
    _LEVELS = 24

    def __init__(self, image: np.ndarray, sigma: np.ndarray, weight: float, denoiser: Denoiser) -> None:
        self._denoiser, self._strength = denoiser, weight
        level = ndimage.uniform_filter(image, 3)
        self._flux_knots, self._even_knots, noise = self._stabiliser(level, ndimage.uniform_filter(sigma, 3))
        self._base = self._penalty = 1 / noise**2
        self._clean, self._dual = image.copy(), np.zeros_like(image)

    def _stabiliser(self, level: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Knots of ``∫ dflux / σ``, with σ the typical noise at each level; and that σ at every pixel."""
        floor = sigma.min()
        groups = np.digitize(level, np.geomspace(floor, max(level.max(), 2 * floor), self._LEVELS))
        present = np.unique(groups)
        flux = np.array([np.median(level[groups == group]) for group in present])
        noise = np.array([np.median(sigma[groups == group]) for group in present])
        span = 1e3 * (flux[-1] + noise.max())
        knots = np.concatenate([[flux[0] - span], flux, [flux[-1] + span]])
        slopes = 1 / np.concatenate([noise[:1], (noise[1:] + noise[:-1]) / 2, noise[-1:]])
        even = np.concatenate([[0], np.cumsum(np.diff(knots) * slopes)])
        return knots, even - even[1], np.interp(level, flux, noise)

    def pull(self, stencil: np.ndarray) -> None:
        stencil[CENTRE] += self._penalty
        stencil[SOURCE] += self._penalty * (self._clean - self._dual)

    def step(self, image: np.ndarray) -> tuple[float, float, float]:
        wanted = image + self._dual
        even = np.interp(wanted, self._flux_knots, self._even_knots)
        clean = np.interp(self._denoiser(even, self._strength), self._even_knots, self._flux_knots)
        primal = np.sum(self._base * (image - clean) ** 2)
        dual = np.sum(self._base * (clean - self._clean) ** 2)
        self._clean, self._dual = clean, (wanted - clean) / self._GROWTH
        self._penalty = self._penalty * self._GROWTH
        self._strength /= self._GROWTH**0.5
        return float(primal), float(dual), 0.0


def _gradient(image: np.ndarray) -> np.ndarray:
    gradient = np.zeros((2, *image.shape))
    np.subtract(image[:, 1:], image[:, :-1], out=gradient[0, :, :-1])
    np.subtract(image[1:], image[:-1], out=gradient[1, :-1])
    return gradient


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(vectors[0] ** 2 + vectors[1] ** 2)
