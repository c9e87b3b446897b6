"""Each exposure's readings against the next one's, band by band: their lines, their bend and their noise.

Wrong times change the slopes, a wrong black level the intercepts, and a tone curve bends every line alike. A
pure gamma γ leaves them straight, and differs from wrong times only in its noise: at a share u of the range,
photons give a variance in proportion to ``u^(2 − γ)``.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...corrections.exposure.ridges import SIGMA_PER_MAD, groups
from ...model.sensor import ROUNDING_VARIANCE
from ...model.sums import whole_numbers
from .pairs import Pair

_EDGES = np.linspace(0, 1, 25)[1:-1] ** 3
"""Of the bands, as shares of the highest level."""
_FEWEST, _MOST = 8, 2000
"""Pixels in a band: a few beads must be enough, and more add nothing beside the errors below."""
_SHARE, _STEP, _NOISE = 0.003, 0.12, 0.08
"""What never averages out of a band's mean: shares of itself, of a rounding step and of one pixel's noise."""
_OUTLIER = 3.0
"""From so many errors on, a band's pull falls again (Cauchy's loss)."""
_DECISIVE = 15.0
"""A fall in χ² that chance gives one term once in 10,000."""
_WELLS_E, _READ_NOISES_E = np.geomspace(30, 3e6, 120), np.array([1, 2, 3, 5, 8, 12, 18, 27, 40, 60])
"""The electrons at the highest reading, and the read noises, that a camera may have."""
_VARIANCE_ERROR = 0.08
"""How closely a band's variance follows the model, however many pixels measure it."""


class Fitted(NamedTuple):
    """An explanation: its terms, their standard errors, and the robust χ² that it leaves."""

    terms: np.ndarray
    errors: np.ndarray
    misfit: float


@dataclass(frozen=True, eq=False)
class Transfer:
    """For each band: its pair's `number`, the mean `dim` and `bright` readings in DN above black, the `error`
    of the dim one, the `variance` of its pixels about the line, and how many `pixels` it has."""

    pairs: list[Pair]
    number: np.ndarray
    dim: np.ndarray
    bright: np.ndarray
    error: np.ndarray
    variance: np.ndarray
    pixels: np.ndarray

    @classmethod
    def of(cls, pairs: list[Pair]) -> Self:
        """Of a camera's pairs of exposures."""
        rows = [(number, *row) for number, pair in enumerate(pairs) for row in _bands(pair)]
        number, *columns = np.reshape(rows, (-1, 6)).T
        return cls(pairs, number.astype(int), *columns)

    @cached_property
    def stated(self) -> np.ndarray:
        """Each pair's slope, bright over dim, as its settings have it."""
        return np.array([pair.dim.per_dn / pair.bright.per_dn for pair in self.pairs])

    @cached_property
    def top(self) -> float:
        return float(self.bright.max(initial=1e-30))

    @cached_property
    def _own(self) -> np.ndarray:
        """``(band, pair)``: whether the band is the pair's."""
        return self.number[:, None] == np.arange(len(self.pairs))

    def fit(
        self, *columns: np.ndarray, less: np.ndarray | float = 0, among: np.ndarray | bool = True
    ) -> Fitted:
        """Explain the dim readings, `less` a part that is known, by some columns."""
        design, seen = np.column_stack(columns) / self.error[:, None], (self.dim - less) / self.error
        norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        design, weights = design / norms, np.ones(seen.size) * among
        for _ in range(6):
            inverse = np.linalg.inv(design.T * weights @ design + 1e-12 * np.eye(norms.size))
            terms = inverse @ (design.T @ (weights * seen))
            squares = ((seen - design @ terms) / _OUTLIER) ** 2
            weights = among / (1 + squares)
        misfit = _OUTLIER**2 * float(np.sum(np.log1p(squares) * among))
        return Fitted(terms / norms, np.sqrt(np.abs(np.diag(inverse))) / norms, misfit)

    @cached_property
    def lines(self) -> Fitted:
        """Each pair's own line: first the dim readings per bright one, then the intercepts."""
        return self.fit(self._own * self.bright[:, None], self._own)

    @cached_property
    def slopes(self) -> np.ndarray:
        """Bright over dim, as seen; NaN where the pixels do not show it to a tenth."""
        terms, errors = (each[: len(self.pairs)] for each in self.lines[:2])
        return 1 / np.where(terms > 10 * errors, terms, np.nan)

    @cached_property
    def _slope(self) -> np.ndarray:
        """At each band, with the ratio standing in for a slope that is not known."""
        ratios = self.stated * [pair.ratio for pair in self.pairs]
        return np.where(np.isnan(self.slopes), ratios, self.slopes)[self.number]

    @cached_property
    def timed(self) -> Fitted:
        """Slopes of their own, from one black level. The last term is that, less the sensor's."""
        return self.fit(self._own * self.bright[:, None], 1 - 1 / self._slope)

    @cached_property
    def one_offset(self) -> Fitted:
        """The stated slopes, from one black level."""
        slope = self.stated[self.number]
        return self.fit(1 - 1 / slope, less=self.bright / slope)

    @cached_property
    def offsets(self) -> Fitted:
        """The stated slopes, each with an intercept of its own."""
        return self.fit(self._own, less=self.bright / self.stated[self.number])

    def bent(self, order: int, below: float = 1.0) -> Fitted:
        """Lines that share a bend, up to a share of the `top`.

        The first terms are those of a polynomial in that share: how much more light there is than is read.
        """
        shares = np.array([self.bright, self.dim]) / self.top
        powers = [np.subtract(*shares**power) * self.bright / self._slope for power in range(1, order + 1)]
        return self.fit(*powers, self._own * self.bright[:, None], self._own, among=shares[0] <= below)

    def explains(self, fitted: Fitted, rival: Fitted) -> bool:
        """Whether an explanation leaves far less than its rival, and not much more than chance."""
        left = fitted.misfit
        return left < min(rival.misfit - _DECISIVE, rival.misfit / 2) and left < 2 * self.dim.size + _DECISIVE

    @property
    def shows_times(self) -> bool:
        """Whether other slopes account for the bands, as no black level does."""
        return (
            self.explains(self.timed, self.offsets)
            and self.timed.misfit < 1.2 * self.lines.misfit + _DECISIVE
        )

    def shortfall(self, below: float) -> np.ndarray:
        """The share that each bright reading lacks, by the line of those up to a share of the `top`."""
        straight = self.bent(0, below)
        slope, start = (each[self.number] for each in np.split(straight.terms, 2))
        known = (straight.terms > 30 * straight.errors)[self.number]
        expected = np.maximum(start + slope * self.bright, 1e-30)
        return np.where(known, (self.dim - expected - self.error) / expected, 0)

    def noise_shows(self, gamma: float, lead: float) -> bool | None:
        """Whether the noise is that of a gamma and not of linear readings; None unless it plainly is either.

        Motion widens bright bands most, so linear ones must also fit well. A gamma must `lead` by a factor.
        """
        if not self.noisy.any() or any(
            pair.dim.least_tested or pair.bright.least_tested for pair in self.pairs
        ):
            return None
        curved, linear = self._noise_misfit(gamma), self._noise_misfit(1)
        if lead * (curved + _DECISIVE / 3) < linear:
            return True
        return False if linear < min(curved - _DECISIVE / 3, 1.5 * self.noisy.sum()) else None

    def _noise_misfit(self, gamma: float) -> float:
        """χ² of the bands' variances under a gamma, with the well and the read noise that suit it best."""
        black = self.timed.terms[-1] if self.timed.errors[-1] < 0.02 * self.top else 0.0
        frames, gains, steps = np.transpose(
            [
                [
                    (r.sum.exposure.frames, r.sensor.relative_gain(r.sum.exposure), whole_numbers([r.sum]))
                    for r in (pair.dim, pair.bright)
                ]
                for pair in self.pairs
            ]
        )[..., self.number]
        shares = np.maximum((np.array([self.dim, self.bright]) - black) / (self.top - black), 1e-4)
        weights = np.array([np.ones(self.dim.size), self._slope**-2.0]) / frames
        gains, scale = gains / gains.min(), ((self.top - black) / gamma) ** 2
        shot = scale * (weights * gains * shares ** (2 - gamma)).sum(axis=0)
        read = scale * (weights * gains**2 * shares ** (2 - 2 * gamma)).sum(axis=0)
        wells, rounding = _WELLS_E[:, None, None], ROUNDING_VARIANCE * (weights * steps).sum(axis=0)
        predicted = shot / wells + read * (_READ_NOISES_E[:, None] / wells) ** 2 + rounding
        squares = np.log(np.maximum(self.variance, 1e-30) / predicted) ** 2
        # Rounding adds its usual variance only where there is other noise to spread it.
        squares /= 2.5 / self.pixels + _VARIANCE_ERROR**2 + (rounding / predicted) ** 2
        return float((_OUTLIER**2 * np.log1p(squares / _OUTLIER**2) @ self.noisy).min())

    @cached_property
    def noisy(self) -> np.ndarray:
        """The bands whose variance tells of the curve: clear of its toe, and of their noise."""
        return (self.bright > 0.003 * self.top) & (self.dim > 2 * np.sqrt(np.abs(self.variance)))


def _bands(pair: Pair) -> list[tuple[float, ...]]:
    dim, bright = pair.dim, pair.bright
    chosen = pair.fair & dim.usable & bright.usable & (pair.level < pair.highest)
    level, x, y = pair.level[chosen], dim.flux[chosen] / dim.per_dn, bright.flux[chosen] / bright.per_dn
    if level.size < _FEWEST:
        return []
    slope, step = pair.ratio * dim.per_dn / bright.per_dn, float(whole_numbers([dim.sum]))
    # Within the noise, a pixel's band would be chosen by chance, or by its offset.
    width = max(6 * (bright.dark_noise + bright.pattern) / pair.ratio, 1e-30)
    rows: list[tuple[float, ...]] = []
    for band in groups(level, np.ceil(_EDGES * level.max() / width) * width, _FEWEST):
        band = band[:: band.size // _MOST + 1]
        along, apart = (a.astype(float) for a in (level[band], x[band] - y[band] / slope))
        off = np.abs(apart - np.median(apart))
        kept = off <= 4.5 * SIGMA_PER_MAD * np.median(off) + 1.2 * step
        along, apart, band = along[kept] - along[kept].mean(), apart[kept] - apart[kept].mean(), band[kept]
        variance = (apart @ apart - (along @ apart) ** 2 / max(along @ along, 1e-300)) / max(band.size - 2, 1)
        noise, low, high = max(variance, 0) ** 0.5, x[band].mean(dtype=float), y[band].mean(dtype=float)
        # Readings that are cut off at zero are too high on average.
        if dim.sum.lowest != 0 or low + pair.sensor.black_level > 2 * noise + step / 2:
            parts = noise / band.size**0.5, _NOISE * noise, _SHARE * low, _STEP * step
            rows.append((low, high, max(float(np.linalg.norm(parts)), 1e-12), variance, band.size))
    return rows
