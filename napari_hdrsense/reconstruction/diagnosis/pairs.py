"""Two measurements of the same pixels, and their difference in units of the predicted noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...corrections.readings import dimmest_first
from ...model.sensor import Sensor
from ...model.sums import Sums, shortest_first
from ..sampling import Sample
from .readings import Reading

FEWEST = 24
"""The fewest pixels that say anything of a ratio."""
_HEADROOM = 0.85
"""Pixels above this share of the range are left out: only their low readings would remain."""
_LIT = 4
"""A pixel is lit where it reads this many times what darkness may."""
_SPIKY = 10
"""Up to this many times the least tested flux, the top quantiles are mere spikes of a multiplier."""
_CLASH = 0.7
"""A clipped reading contradicts one that stays below this share of it."""
_COUNT_BIAS = 0.2
"""Over the squared SNR of a pixel: about the most that a few counts bias the quick ratio, by simulation."""
_SCORING_STEPS = 2
"""One finds the flux of a Poisson count exactly, and the second takes the residuals there."""
_FROM_BLACK = 0.005
"""An error of a ratio that is worth avoiding."""
_MOST_COMPARED = 16
"""Of very many exposures, this many from all over the range are compared."""


@dataclass(frozen=True, eq=False)
class Pair:
    """A `dim` reading and a `bright` one. Arrays are ``(patch, y, x)``, on the dim one's scale.

    Attributes
    ----------
    ratio, error
        How much more flux the bright one reports, and the relative error of that: infinite if it is a guess.
    level
        The best estimate from both, whose error is independent of their `difference`.
    difference, variance
        Bright over `ratio` less dim, and the variance that the sensor's model gives it.
    offset
        How far an uneven black level may move the difference.
    fair
        Where both were measured, and far from saturation.
    rescaled
        Whether `ratio` was taken out of the difference. That of a few counts is too rough to be.
    """

    sensor: Sensor
    sample: Sample
    dim: Reading
    bright: Reading
    ratio: float
    error: float
    level: np.ndarray
    difference: np.ndarray
    variance: np.ndarray
    offset: float
    fair: np.ndarray
    rescaled: bool = True

    @property
    def exposures(self) -> tuple[int, ...]:
        return tuple(sorted({self.dim.exposure, self.bright.exposure}))

    @property
    def repeats(self) -> bool:
        """Whether the two are frames of one exposure."""
        return self.dim.frames is not None

    @property
    def highest(self) -> float:
        """The level up to which both readings are far from saturation."""
        return _highest(self.dim, self.bright, self.ratio)

    @cached_property
    def lit(self) -> np.ndarray:
        """The fair pixels that stand clear of their noise."""
        return self.fair & (self.level > 0) & (self.level**2 > 9 * (self.variance + self.offset**2))

    @cached_property
    def quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        """Like quantiles of the dim and the bright flux. Motion does not change them."""
        present = np.broadcast_to(self.dim.present & self.bright.present, self.fair.shape)
        x, y = (np.sort(reading.flux[present]) for reading in (self.dim, self.bright))
        if x.size < FEWEST:
            return np.zeros(1), np.zeros(1)
        # Close together at the top, where a sparse field has all its light.
        ranks = np.union1d(np.linspace(0, x.size - 1, 200), x.size - np.geomspace(1, x.size, 200)).astype(int)
        return x[ranks].astype(float), y[ranks].astype(float)

    @cached_property
    def slope(self) -> float:
        """Of the upper `quantiles`: a ratio that needs no black level. NaN if unknown."""
        x, y = self.quantiles
        usable = self.bright.flux[self.bright.usable]
        top = min(0.8 * y[-1], float(usable.max(initial=0)))
        if top < _SPIKY * max(self.dim.least_tested, self.bright.least_tested):
            return np.nan
        upper = (y > y[0] + 0.25 * (top - y[0])) & (y < top)
        if np.count_nonzero(upper) < 4:
            return np.nan
        # Noise alone spans a dozen σ, with an sCMOS's long tails, but is centred on the median.
        noise = np.sqrt(np.median(self.variance) + self.offset**2)
        clear = x[upper][0] > np.median(self.dim.flux) + 2 * noise
        if np.ptp(x[upper]) < (4 if clear else 8) * noise:
            return np.nan
        return float(y[upper].std() / x[upper].std())

    def rank_correlation(self) -> float:
        """Of the patches' brightness: near 1 under any curve, factor or offset; NaN if unknown."""
        from scipy.stats import rankdata

        x, y = (patch_sums(reading.flux) for reading in (self.dim, self.bright))
        # The brightest quarter by either, since a flat background is in no order.
        shown = (x > np.percentile(x, 75)) | (y > np.percentile(y, 75))
        shown &= self.bright.usable.mean(axis=(1, 2)) > 0.5
        if np.count_nonzero(shown) < 8 or min(np.ptp(x[shown]), np.ptp(y[shown])) == 0:
            return np.nan
        return float(np.corrcoef(rankdata(x[shown]), rankdata(y[shown]))[0, 1])

    def sharpness(self) -> tuple[float, float]:
        """The contrast of the bright one's fine detail over the dim one's, and the share of their mismatch
        that this accounts for. Motion keeps the contrast, and a change of focus does not."""
        dark = float(np.median(self.variance)) ** 0.5 + self.offset
        present = np.broadcast_to(self.dim.present & self.bright.present, self.fair.shape).all(axis=(1, 2))
        fluxes = np.array([self.dim.flux, self.bright.flux / self.ratio], float)[:, present]
        roots = np.sqrt(np.clip(fluxes, -dark, self.highest) + 4 * dark)
        products = np.zeros((2, 2))
        for values in (roots, roots.swapaxes(2, 3)):
            # Steps of two keep to one colour of a mosaic, and those of two rows share no noise.
            steps = values[..., 2:] - values[..., :-2]
            products += np.einsum("apyx,bpyx->ab", steps[:, :, 1:], steps[:, :, :-1])
        dim, bright = np.sqrt(np.maximum(np.diag(products), 1e-30))
        mismatch = dim**2 + bright**2 - products[0, 1] - products[1, 0]
        return float(bright / dim), float((bright - dim) ** 2 / max(mismatch, (bright - dim) ** 2, 1e-30))

    def misfit(self) -> tuple[float, float]:
        """The disagreement as a share of the flux, with the times as they are: of pixels, and of patches."""
        both = self.fair & self.dim.usable & self.bright.usable
        x, y = (np.where(both, reading.flux, 0) for reading in (self.dim, self.bright))
        total = max(float((np.abs(x) + np.abs(y)).sum()), 1e-30)
        # The mean of |noise| is 0.8 σ. Some is left in, lest a share of next to nothing decide.
        chance = 0.7 * np.sqrt(patch_sums(np.where(both, self.variance, 0))).sum() * self.sensor.signed
        patches = max(float(np.abs(patch_sums(y - x)).sum() - chance), 0)
        return float(np.abs(y - x).sum()) / total, patches / total


def between_exposures(sensor: Sensor, sample: Sample, sums: Sums) -> list[Pair]:
    """Each exposure with the next brighter one, from linear `sums` of the sample's patches."""
    if len(sums) < 2:
        return []
    order = shortest_first(sums) if sensor.wraps else dimmest_first(sums)
    order = [order[i] for i in np.unique(np.linspace(0, len(order) - 1, _MOST_COMPARED).round().astype(int))]
    readings = _readings(sensor, sample, tuple(sums[i] for i in order), order, [None] * len(order))
    pairs = [_compared(sample, dim, bright) for dim, bright in pairwise(readings)]
    # Two other scenes have no ratio, and a wild guess at one would hide that they differ.
    return [
        _compared(sample, p.dim, p.bright, p.slope)
        if p.error == np.inf and p.ratio > 2 and p.ratio > 2 * p.slope
        else p
        for p in pairs
    ]


def compared(first: Reading, second: Reading, sample: Sample) -> Pair:
    """Any two readings."""
    dim, bright = sorted((first, second), key=lambda reading: reading.sum.mean.mean())
    return _compared(sample, dim, bright)


def within_exposure(
    sensor: Sensor, sample: Sample, number: int, blocks: Sums, runs: list[range]
) -> list[Pair]:
    """The first block of an exposure's frames with each later one."""
    first, *later = _readings(sensor, sample, blocks, [number] * len(blocks), runs)
    # Only a plainly dimmer block comes first, or chance would choose the order and so bias the ratio.
    plainly = 0.8 * first.flux.mean()
    ordered = ((each, first) if each.flux.mean() < plainly else (first, each) for each in later)
    return [_compared(sample, dim, bright) for dim, bright in ordered]


def _readings(
    sensor: Sensor, sample: Sample, sums: Sums, numbers: list[int], runs: Sequence[range | None]
) -> list[Reading]:
    sensor, sums = sensor.without_overlap(sums)
    flux, usable = map(sample.by_patch, sensor.linearise(sums))
    top = max(float(flux.max()), 1e-20)
    return [Reading(sensor, numbers[n], s, flux[n], usable[n], top, runs[n]) for n, s in enumerate(sums)]


def _compared(sample: Sample, dim: Reading, bright: Reading, guess: float | None = None) -> Pair:
    """Measure the ratio of two readings, unless there is a `guess`, and take it out of their difference."""
    sensor, x, both = dim.sensor, dim.flux, dim.usable & bright.usable
    if sensor.counts_photons and dim.tabulated and bright.tabulated and sensor.pixel_maps is None:
        return _compared_counts(sample, dim, bright)
    offsets = [0.0 if r.frames or sensor.counts_photons else r.dark_noise + r.pattern for r in (dim, bright)]
    lit = both & (bright.flux > _LIT * (bright.dark_noise + offsets[1])) if sensor.has_pedestal else both
    least = max(dim.least_tested, bright.least_tested)
    if least:
        # By its neighbours, for a pixel that is chosen by its own spikes looks too bright.
        around = _around(bright.flux)
        lit = both & (around > least) & (around < _HEADROOM / 2 * bright.saturation)
    ratio, error = _ratio(x, bright.flux, lit, sensor.black_uncertainty(dim.sum.exposure) * (not dim.frames))
    ratio = guess or ratio
    if least:
        # A few patches may agree by chance, but their photons allow no less an error than this.
        error = max(error, (least / max(float(bright.flux[lit].sum()), 1e-30)) ** 0.5)
    y = bright.flux / np.float32(ratio)
    difference = y - x
    level = x + difference * bright.usable
    if sensor.counts_photons:
        # A count that came out low also understates its own noise.
        level = np.maximum(np.maximum(x, level), level.mean(axis=(1, 2), keepdims=True))
    var_x = dim.variance(level)
    variance = var_x + bright.variance(level * np.float32(ratio)) / np.float32(ratio**2)
    level = x + difference * (var_x / variance * both)
    fair = both & (level < _highest(dim, bright, ratio))
    if sensor.counts_photons:
        # Where some readings are full or empty, those that are left are no fair choice.
        fair &= fair.mean(axis=(1, 2), keepdims=True) > 0.8
    elif sensor.signed and error < np.inf:
        clipped = dim.usable & ~bright.usable & bright.present
        margin = 4 * np.sqrt(variance) + offsets[0]
        fair |= clipped & (x + margin < _CLASH * y)
        # So does one that should have clipped, and is far from it.
        fair |= both & (y + margin < _CLASH * x) & (y < _highest(dim, bright, ratio))
    if least:
        fair &= (around > least) & (level > least / 2)
        fair &= (
            level + 3 * np.sqrt(bright.variance(level) * bright.sum.exposure.frames)
            < bright.saturation / ratio
        )
    offset = max(offsets[0], offsets[1] / ratio)
    return Pair(sensor, sample, dim, bright, ratio, error, level, difference, variance, offset, fair)


def _highest(dim: Reading, bright: Reading, ratio: float) -> float:
    return min(_HEADROOM * min(dim.saturation, bright.saturation / ratio), 1e37)


def _around(patches: np.ndarray) -> np.ndarray:
    """The mean of each pixel's eight neighbours in its patch."""
    from scipy.ndimage import uniform_filter

    return (9 * uniform_filter(patches, (1, 3, 3), mode="mirror") - patches) / 8


def _compared_counts(sample: Sample, dim: Reading, bright: Reading) -> Pair:
    """Estimates from a few counts are biased, and missing where all readings are full or empty.

    So the readings themselves are held against the flux that suits both best: Rao's score test.
    """
    x, y = np.maximum(dim.flux, 0), np.maximum(bright.flux, 0)
    low, high = np.minimum(x, y), np.maximum(x, y)
    level = high + (y - high) * (bright.usable & (y > 0))
    for _ in range(_SCORING_STEPS):
        noise_x, noise_y = np.sqrt(dim.variance(level)), np.sqrt(bright.variance(level))
        off_x, off_y = dim.residual(level), bright.residual(level)
        variance = noise_x**2 + noise_y**2
        sigma = np.sqrt(variance)
        z = (off_y * noise_y - off_x * noise_x) / sigma
        step = (off_x * noise_y + off_y * noise_x) / sigma * (noise_x * noise_y / sigma)
        level = np.clip(level + step, np.maximum(low, level / 4), high)
    fair = np.broadcast_to(dim.present & bright.present, x.shape)
    z = np.clip(z, -50, 50)
    ratio, error = (
        _ratio(dim.flux, bright.flux, fair, 0) if dim.frames else _ratio_from_z(z, level / sigma * fair)
    )
    return Pair(dim.sensor, sample, dim, bright, ratio, error, level, z * sigma, variance, 0.0, fair, False)


def _ratio_from_z(z: np.ndarray, snr: np.ndarray) -> tuple[float, float]:
    """A factor moves each residual by its pixel's SNR. The error includes a third of the bias."""
    total = float(np.vdot(snr, snr))
    if total < FEWEST:
        return 1.0, np.inf
    shift = np.clip(np.vdot(snr, z) / total, -10, 10)
    bias = _COUNT_BIAS * total / float(np.vdot(snr**2, snr**2))
    return float(np.exp(shift)), total**-0.5 + bias / 3


def _ratio(x: np.ndarray, y: np.ndarray, lit: np.ndarray, black_error: float) -> tuple[float, float]:
    """Of the sums over the patches that agree on it, with its relative error."""
    chosen = lit.astype(np.float32)
    count = patch_sums(chosen)
    xs, ys = (patch_sums(values, chosen)[count > 0].astype(float) for values in (x, y))
    count = count[count > 0]
    if count.sum() < FEWEST or ys.sum() <= 0:
        return 1.0, np.inf
    # The dim one is the noisier, so it is the one that is regressed.
    known = ys > 0
    slopes, weights = xs[known] / ys[known], np.sqrt(ys[known] * count[known])
    kept = np.ones(len(xs), bool)
    if np.count_nonzero(known) > 4 and (middle := weighted_median(slopes, weights)) > 0:
        apart = np.abs(xs - middle * ys) / np.sqrt(np.maximum(ys, 0) + ys.mean())
        kept = apart <= 5 * weighted_median(apart[known], weights)
    xs, ys, count = xs[kept], ys[kept], count[kept]

    def over(some: np.ndarray | slice) -> tuple[float, float]:
        slope = xs[some].sum() / (total := ys[some].sum())
        return slope, np.hypot(
            np.linalg.norm(xs[some] - slope * ys[some]), black_error * count[some].sum()
        ) / total

    slope, spread = over(slice(None))
    if black_error * count.sum() > _FROM_BLACK * xs.sum():
        # On a faint background, a few bright things show the ratio better than all of it.
        bright = ys * count.sum() > 3 * ys.sum() * count
        if np.count_nonzero(bright) > 3 and (better := over(bright))[1] < spread / 2:
            slope, spread = better
    if slope < 3 * spread or len(xs) < 2:
        # The dim one shows too little. If it should have shown more, that is all there is to say.
        return 1 / max(min(max(slope, 0) + 3 * spread, 1), 1e-12), np.inf
    return float(1 / slope), float(spread / slope)


def patch_sums(*factors: np.ndarray) -> np.ndarray:
    """Over each patch, of one array or the product of two. This is several times quicker than `sum`."""
    return np.einsum(",".join(["pi"] * len(factors)) + "->p", *(f.reshape(len(f), -1) for f in factors))


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    running = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(running, running[-1] / 2)]])


def without(pair: Pair, explained: np.ndarray) -> Pair:
    """The pair with part of its difference taken out."""
    return replace(pair, difference=pair.difference - explained.astype(np.float32))
