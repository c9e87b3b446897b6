"""What the residuals of a pair follow: the level, the image, the rows, the gradient, or compact patches.

Each pattern is taken out before the next is looked for. The limits were set on simulated cameras with real
ones' blemishes; docs/validation.md has how they do on others.
"""

from dataclasses import dataclass, field

import numpy as np

from ..sampling import EVEN, IMAGE, LEFT, TOP
from .pairs import FEWEST, Pair, patch_sums, without
from .readings import half_octaves

_BANDS = 28
"""Half-octaves of level, down from the top."""
_MOST_BEND = 0.35
"""A level at which two readings differ by more than this share shows another scene, not a bent response."""
_COMPACT = 0.1
"""Patches whose places have less than this share of the variance of all lie in one part of the image."""
_OUTLIER = 3.5
"""In units of the noise and the tolerance."""
_SMOOTH = 0.6
"""The correlation of neighbours' residuals that noise stays below, even when it was demosaiced."""
_EDGE_TOLERANCE = 0.15
"""Resampled or processed readings may differ by this share of the range within their patch."""


@dataclass(frozen=True)
class Trend:
    """In bands of rising level: the mean difference, its error, one pixel's noise, and the dim flux."""

    level: np.ndarray = field(default_factory=lambda: np.zeros(0))
    difference: np.ndarray = field(default_factory=lambda: np.zeros(0))
    error: np.ndarray = field(default_factory=lambda: np.zeros(0))
    noise: np.ndarray = field(default_factory=lambda: np.zeros(0))
    dim: np.ndarray = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Pattern:
    """A pair's residuals, taken apart.

    Attributes
    ----------
    pair
        With the trend and the factors taken out of its difference.
    image_factors
        For each image that differs from the others, by what share.
    banding
        The root mean square of the share by which whole rows differ.
    odd, telling, moving
        For each patch: whether it disagrees, shows enough to have done so, and follows the gradient.
    shift_px, along_gradient, gradient_share
        The local shift that best explains the rest, the variance that it explains in units of the noise's,
        and its share of all that is not noise.
    looked
        False if the pair passed the screen, so that none of these was looked for.
    stirred
        Whether neighbours' counts err together, as after motion too slight to show in any one patch.
    correlation
        Of neighbours' residuals. Noise has none, however wide it is.
    """

    pair: Pair
    trend: Trend
    image_factors: dict[int, float]
    banding: float
    odd: np.ndarray
    telling: np.ndarray
    moving: np.ndarray
    shift_px: float = 0.0
    along_gradient: float = 0.0
    gradient_share: float = 0.0
    looked: bool = True
    stirred: bool = False
    correlation: float = 0.0


def pattern_of(pair: Pair, *, tolerance: float, resampled: bool) -> Pattern:
    """`tolerance` is the share of their level by which the readings of a sound pair may differ."""
    allowed = pair.offset**2 + (tolerance * pair.level) ** 2
    if resampled:
        allowed = allowed + (_EDGE_TOLERANCE * np.ptp(pair.level, axis=(1, 2), keepdims=True)) ** 2
    spread = np.sqrt(pair.variance + allowed)
    if _quiet(pair, spread):
        none = np.zeros(len(spread), bool)
        return Pattern(pair, Trend(), {}, 0.0, none, none, none, looked=False)
    places = pair.sample.places
    image_factors, whole = _factors(pair, places[:, IMAGE], spread, least=tolerance)
    trend, pair = _curve(whole, spread)
    banding, level = _banding(whole, spread)
    if banding and _left(level, spread) < _left(pair, spread):
        trend, pair = Trend(), level
    else:
        banding, pair = _banding(pair, spread)
    z = np.where(pair.fair, pair.difference / np.sqrt(pair.variance), 0)
    # Noise figures that are too low must not pass for a change of scene.
    width = _white_width(z, pair)
    odd = _odd_patches(pair, np.sqrt(pair.variance * width + allowed))
    if width.max() > 1:
        # Sharp detail that has changed widens the finest scale too, but is smooth as no noise is.
        bounded = np.clip(pair.difference / spread, -4, 4) * pair.fair
        smooth = _together(bounded) > _SMOOTH * np.mean(bounded**2, axis=(1, 2))
        odd |= smooth & _odd_patches(pair, spread)
    means = pair.level.mean(axis=(1, 2))
    dark = np.percentile(means[places[:, EVEN] == 1], 10) if places[:, EVEN].any() else 0
    if pair.rescaled:
        shown = pair.level.max(axis=(1, 2)) > 1.5 * dark + 5 * spread.mean(axis=(1, 2))
    else:
        # Counts show something where both readings of a good part of the patch could have disagreed.
        shown = (means > 2 * dark) & ((pair.level > 1.5 * spread).mean(axis=(1, 2)) > 0.3)
    z = np.clip(z / np.sqrt(width), -4, 4)
    stirred = not pair.rescaled and _stirred(z)
    correlation = float(_together(z).sum() * z[0].size / max(np.vdot(z, z), 1e-30))
    telling = odd | (shown & (pair.fair.sum(axis=(1, 2)) >= FEWEST // 2))
    return Pattern(
        pair,
        trend,
        image_factors,
        banding,
        odd,
        telling,
        *_gradient(pair, width),
        stirred=stirred,
        correlation=correlation,
    )


def _quiet(pair: Pair, spread: np.ndarray) -> bool:
    """The screen that a sound pair passes: no patch leans or has outliers, and neighbours differ."""
    fair = pair.fair.astype(np.float32)
    z, count = np.clip(pair.difference / spread, -4, 4) * fair, patch_sums(fair)
    if (np.abs(patch_sums(z)) > 0.6 * count + 4.5 * np.sqrt(count)).any():
        return False
    if patch_sums((np.abs(z) > _OUTLIER).astype(np.float32)).max() > 4:
        return False
    if not pair.rescaled:
        return not (_stirred(z) or _textured(z).any())
    z = z.ravel()
    return bool(z[1:] @ z[:-1] < (0.04 + 3 / np.sqrt(count.sum() + 1)) * max(z @ z, count.sum(), 1))


def _together(z: np.ndarray) -> np.ndarray:
    """For each patch, the mean product of neighbours' residuals, down and across."""
    products = np.einsum("pyx,pyx->p", z[:, 1:], z[:, :-1]) + np.einsum("pyx,pyx->p", z[..., 1:], z[..., :-1])
    return products / (2 * z[0].size)


def _textured(z: np.ndarray) -> np.ndarray:
    """The patches whose neighbours err together. This finds changes too faint to make outliers of counts."""
    return _together(z) > 0.3 + 4 * z[0].size ** -0.5


def _stirred(z: np.ndarray) -> bool:
    """The same over all patches, less their means, which the bias of a few counts moves."""
    rest = z - (patch_sums(z) / z[0].size)[:, None, None]
    each = _together(rest) + patch_sums(rest, rest) / z[0].size ** 2
    return bool(each.sum() > max(4 * np.linalg.norm(each), 0.02 * np.vdot(rest, rest) / z[0].size))


def _left(pair: Pair, spread: np.ndarray) -> float:
    """How much an explanation leaves unexplained."""
    return float(np.minimum(np.abs(pair.difference / spread), 4)[pair.fair].sum())


def _curve(pair: Pair, spread: np.ndarray) -> tuple[Trend, Pair]:
    """What follows the level. One thing that passes by may fill a band of levels, but lies in one place."""
    odd, places = _odd_patches(pair, spread), pair.sample.places[:, [TOP, LEFT]]
    if np.count_nonzero(odd) > 1 and places[odd].var(axis=0).sum() < _COMPACT * places.var(axis=0).sum():
        return _level_trend(pair, spread, pair.fair & ~odd[:, None, None])
    trend, rest = _level_trend(pair, spread, pair.fair)
    if pair.sensor.signed and (left := np.count_nonzero(_odd_patches(rest, spread))) > 2:
        # A curve too strong for a trend still keeps the order of the pixels. A change of scene does not.
        curve, ordered = _rank_trend(pair)
        if np.count_nonzero(_odd_patches(ordered, spread)) < left / 4:
            return curve, ordered
    return trend, rest


def _level_trend(pair: Pair, spread: np.ndarray, among: np.ndarray) -> tuple[Trend, Pair]:
    # A count that is nearly always full or empty has no level to speak of.
    among = among if pair.rescaled else among & (pair.level > spread)
    # Nor has a reading that is tested only because it should have clipped.
    among = among & (pair.level < pair.highest) if pair.rescaled else among
    level, difference, sigma, dim = (a[among] for a in (pair.level, pair.difference, spread, pair.dim.flux))
    if level.size < 4 * FEWEST or (top := level.max()) <= 0:
        return Trend(), pair
    # Within the noise, a pixel's band would be chosen by chance.
    bands = half_octaves(level, max(sigma.min(), top * 2.0 ** (-_BANDS / 2)))
    order, count = np.argsort(bands.astype(np.uint8), kind="stable"), np.bincount(bands)
    rows = []
    for band in np.split(order, np.cumsum(count)[:-1]):
        if band.size >= FEWEST:
            # The mean of the middle half is nearly as robust as the median, and no whole number.
            middle = band[np.argsort(difference[band])[band.size // 4 : band.size - band.size // 4]]
            seen = (difference[middle[-1]] - difference[middle[0]]) / 1.35
            # Lopsided noise moves the middle half, and leaves the mean.
            lopsided = abs(difference[band].mean() - difference[middle].mean()) * pair.rescaled
            # The middle half of a few counts is lopsided.
            middle = middle if pair.rescaled else band[np.abs(difference[band]) < 6 * sigma[band]]
            if middle.size:
                rows.append(
                    [*(a[middle].mean() for a in (level, difference, sigma, dim)), band.size, seen, lopsided]
                )
    if not rows:
        return Trend(), pair
    levels, means, width, dims, count, seen, skew = np.array(rows).T
    # With the wrong noise, `level` is no longer independent of the difference.
    error = width / np.sqrt(count) + 0.2 * np.sqrt(np.maximum(seen**2 - width**2, 0)) + skew / 3
    line = _robust_line(dims, means) if pair.sensor.has_pedestal and len(rows) > 4 else 0
    full = np.minimum(np.abs(means), np.abs(means - line)) < _MOST_BEND * np.abs(levels) + 4 * width
    trend = Trend(levels[full], means[full], error[full], width[full], dims[full])
    if not (np.abs(means[full]) > 0.15 * width[full]).any():
        return trend, pair
    if np.count_nonzero(full) < 5:
        # A few levels, such as a background and one thing on it, draw no curve.
        commonest = np.argmax(count * full)
        return Trend(), without(pair, means[commonest] * among)
    return trend, without(pair, np.interp(pair.level, trend.level, trend.difference) * among)


def _robust_line(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Through the median of all slopes (Theil & Sen)."""
    first, second = np.triu_indices(len(x), 1)
    run = x[second] - x[first]
    slope = np.median((y[second] - y[first]) / np.where(run == 0, np.inf, run))
    return slope * x + np.median(y - slope * x)


def _rank_trend(pair: Pair) -> tuple[Trend, Pair]:
    x, y = pair.quantiles
    apart, fair = y / pair.ratio - x, pair.dim.flux[pair.fair]
    noise = np.sqrt(np.median(pair.variance[pair.fair]))
    levels = np.geomspace(noise, max(np.percentile(fair, 99.5), 2 * noise), _BANDS)
    levels = levels[levels > np.percentile(fair, 5)]
    noises = np.full(levels.size, noise, float)
    trend = Trend(levels, np.interp(levels, x, apart), noises / 2, noises, levels)
    return trend, without(pair, np.interp(pair.dim.flux, x, apart))


def _shares(
    pair: Pair, groups: np.ndarray, spread: np.ndarray, axis: tuple[int, ...]
) -> tuple[np.ndarray, ...]:
    """Each group of patches or rows, and the median, error, number and range of its relative differences."""
    weight = pair.lit * pair.level / spread**2
    top, bottom = ((weight * values).sum(axis=axis).ravel() for values in (pair.difference, pair.level))
    known = bottom > 400
    shares, groups, bottom = top[known] / bottom[known], groups.ravel()[known], bottom[known]
    names, starts, counts = np.unique(np.sort(groups), return_index=True, return_counts=True)
    ordered = shares[np.lexsort((shares, groups))]
    low, middle, high = (ordered[starts + (counts - 1) * k // 4] for k in (1, 2, 3))
    noise = np.bincount(np.searchsorted(names, groups), bottom, len(names)) ** -0.5
    return names, middle, np.maximum(noise, (high - low) / np.sqrt(counts)), counts, high - low


def _factors(
    pair: Pair, images: np.ndarray, spread: np.ndarray, least: float
) -> tuple[dict[int, float], Pair]:
    if images[0] == images[-1]:
        return {}, pair
    names, shares, errors, counts, scatter = _shares(pair, images, spread, (1, 2))
    off = (counts >= 4) & (np.abs(shares) > least / 2 + 4 * errors) & (scatter < np.abs(shares) / 2)
    if not off.any():
        return {}, pair
    # In an empty image, a slight error of the black level would do as much.
    levels = [np.percentile(pair.level[pair.lit & (images == name)[:, None, None]], 90) for name in names]
    sure = np.abs(shares[off]).max() * np.array(levels) > pair.offset
    usual = np.median(shares[sure]) if sure.any() else 0
    differing = sure & off & (np.abs(shares - usual) > least / 2)
    by_image = np.zeros(images.max() + 1)
    by_image[names[off]] = shares[off]
    found = dict(zip(names[differing].tolist(), (shares[differing] - usual).tolist(), strict=True))
    return found, without(pair, by_image[images][:, None, None] * pair.level)


def _banding(pair: Pair, spread: np.ndarray) -> tuple[float, Pair]:
    """A lamp that flickers under a rolling shutter changes whole rows alike."""
    places, height = pair.sample.places, pair.level.shape[1]
    if np.mean(np.abs(pair.difference / spread)[pair.lit] > 1, dtype=float) < 0.2 if pair.lit.any() else True:
        return 0.0, pair
    rows = (places[:, IMAGE] * 2**32 + places[:, TOP])[:, None] + np.arange(height)
    names, shares, _, counts, scatter = _shares(pair, rows, spread / 4, (2,))
    wide = counts >= 5
    if np.count_nonzero(wide) < 2 * height:
        return 0.0, pair
    apart = shares[wide] - np.median(shares[wide])
    size = float(np.sqrt(np.mean(apart**2)))
    # Most rows must differ, and by more than their own patches do.
    if np.median(np.abs(apart)) < max(0.01, 0.3 * size, 0.7 * np.median(scatter[wide])):
        return 0.0, pair
    nearest = np.interp(rows, names[counts >= 3], shares[counts >= 3])
    rest = without(pair, nearest[:, :, None] * pair.level)
    before, after = (np.mean(np.minimum((p.difference / spread)[pair.lit] ** 2, 100)) for p in (pair, rest))
    return (size, rest) if after - 1 < (before - 1) / 3 and size < _MOST_BEND else (0.0, pair)


def _odd_patches(pair: Pair, spread: np.ndarray) -> np.ndarray:
    """Those in which a quarter of the pixels are outliers, or most lean one way. A hot pixel is neither."""
    z = np.clip(pair.difference / spread, -4, 4) * pair.fair
    count = pair.fair.sum(axis=(1, 2))
    outliers = np.count_nonzero(np.abs(z) > _OUTLIER, axis=(1, 2))
    leaning = np.abs(z.sum(axis=(1, 2))) > 1.2 * count + 4 * np.sqrt(count)
    leaning |= False if pair.rescaled else _textured(z)
    return (count >= FEWEST // 2) & ((outliers > np.maximum(count / 4, 6)) | leaning)


def _white_width(z: np.ndarray, pair: Pair) -> np.ndarray:
    """For each patch, the variance over the predicted that patches of its level have at the finest scale."""
    fair = pair.fair[:, 1:, 1:] & pair.fair[:, :-1, 1:] & pair.fair[:, 1:, :-1] & pair.fair[:, :-1, :-1]
    count = fair.sum(axis=(1, 2))
    fine = (np.diff(np.diff(z, axis=1), axis=2) ** 2 * fair).sum(axis=(1, 2)) / (4 * np.maximum(count, 1))
    level = np.log(np.maximum(pair.level.mean(axis=(1, 2)), 1e-30) + np.sqrt(np.median(pair.variance)))
    known, width = count >= FEWEST // 2, np.ones(len(z))
    if known.any():
        bands = np.digitize(level, np.linspace(level[known].min(), level[known].max(), 5)[1:-1])
        for band in np.unique(bands[known]):
            width[bands == band] = max(np.percentile(fine[known & (bands == band)], 40), 1)
    return width[:, None, None].astype(np.float32)


def _gradient(pair: Pair, width: np.ndarray) -> tuple[np.ndarray, float, float, float]:
    """Fit a shift to each patch (Lucas & Kanade, 1981), beside an offset and a factor of its own."""
    if min(pair.level.shape[1:]) < 6:
        return np.zeros(len(width), bool), 0.0, 0.0, 0.0
    inner, level = (slice(None), slice(1, -1), slice(1, -1)), pair.level.astype(float)
    weight = pair.fair[inner] / np.sqrt(pair.variance[inner] * width)
    slopes = (level[:, 2:, 1:-1] - level[:, :-2, 1:-1]) / 2, (level[:, 1:-1, 2:] - level[:, 1:-1, :-2]) / 2
    columns = np.stack([weight, level[inner] * weight, *(slope * weight for slope in slopes)], axis=1)
    columns = columns.reshape(len(level), 4, -1)
    z = (pair.difference[inner] * weight).reshape(len(level), -1, 1)
    matrix, moments = columns @ columns.swapaxes(1, 2), columns @ z
    matrix += np.eye(4) * (1e-6 * np.einsum("pii->pi", matrix)[:, None] + 1e-200)
    plain, full = (
        (moments[:, :n] * np.linalg.solve(matrix[:, :n, :n], moments[:, :n])).sum(axis=(1, 2)) for n in (2, 4)
    )
    count = pair.fair[inner].sum(axis=(1, 2))
    known = count >= FEWEST // 2
    explained, beyond = (full - plain - 2) * known, ((z**2).sum(axis=(1, 2)) - plain - count + 2) * known
    # One hot pixel or ray is explained by any gradient as well as by chance.
    unexplained = np.maximum(beyond - explained, 0)
    explained -= 2 * unexplained / np.maximum(count - 4, 1)
    moving = (explained > np.maximum(14, 0.4 * beyond)) & (explained > 0.1 * plain)
    # The gradient that noise alone gives is left out.
    detail = np.maximum((matrix[:, 2, 2] + matrix[:, 3, 3]) / 2 - count * 0.25, 0) * known
    showing = detail > count
    if not showing.any() or explained[showing].sum() <= 0:
        return moving, 0.0, 0.0, 0.0
    total = float(explained[showing].sum())
    shift = np.sqrt(total / detail[showing].sum())
    return moving, shift, total / count[showing].sum(), total / max(beyond.sum(), total)
