"""Fit a sensor's unknown noise figures from the frames' own residuals.

A reading of signal S at amplification k has the variance ``a·k·F²·S + b·k² + c``, where a is DN per electron
at the base gain, b is the read noise and c the converter's. Two exposures of one pixel differ only by noise,
so the scatter of their difference, band by band of brightness, is linear in a, b and c.

Whatever else changes between them only adds to that scatter. So patches that scatter more than the rest are
left out, and the fit is held to the residual's finest detail, which motion and flicker hardly reach.
"""

from dataclasses import dataclass

import numpy as np

from ...model.sensor import ROUNDING_VARIANCE
from ...model.sums import Sums
from .lines import offset_variance
from .model import AnalogModel
from .samples import Shot, reading_step, same_colour_step, shots_of
from .scatter import Bands, Residual, Scatter, frame_residuals, pair_residuals

_ROUNDS = 6
_MODEL_ERROR = 0.03
"""How closely a real sensor's variance follows the model, however many pixels measure it."""
_INFLATED = 1.4
"""Scatter of this many times what its finest detail accounts for is more than noise: 1.5 dB."""
_WHITE = 1.3
"""Noise is uncorrelated if next neighbours differ by less than this many times what neighbours do."""
_WHITE_IN_MOTION = 2.0
"""Or if, at some level, the stillest patches scatter less than this many times their fourth differences.
Demosaicing gives 7 or more."""
_MOST_OVER_QUIETEST = 1.5
"""The quietest quarter of the patches seldom shows less of the variance than 1 over this."""
_CORRELATED, _MOST_CORRELATED = 1.5, 4.0
"""The variance of demosaiced noise over that between its next neighbours: the usual, and the most."""
_LEAST_RISE = 1.2
"""The variance must change by this factor in the image, beyond its errors, to be extrapolated."""


@dataclass(frozen=True)
class Noise:
    """Figures at the base gain, stated or fitted. `source` is empty if the frames could not show them."""

    gain_e_per_dn: float
    read_noise_e: float
    adc_noise_dn: float
    source: str
    pattern_dn: float = 0.0
    """How much the pixels' offsets differ, if that was counted as noise."""

    def note(self, dark_dn: float) -> str:
        """A sentence on where they came from."""
        figures = f"{self.gain_e_per_dn:.3g} e⁻/DN and {dark_dn:.3g} DN in the dark"
        if not self.source:
            return f"The noise is unknown and these frames cannot show it, so the SNR map assumes {figures}."
        if self.pattern_dn:
            figures += (
                f". That allows for offsets that differ by {self.pattern_dn:.2g} DN, which darks would remove"
            )
        return f"The noise was not given in full, so it was fitted from {self.source}: {figures}."


def _solve(bands: Bands, known: np.ndarray, least: np.ndarray, start: np.ndarray | None) -> np.ndarray:
    """Least squares on relative errors for the terms that are NaN in `known`, each at least `least`."""
    from scipy.optimize import nnls

    free = np.isnan(known)
    base = np.where(free, least, known)
    if not free.any():
        return base
    error = np.sqrt(2 / bands.pixels + _MODEL_ERROR**2)
    expected = np.maximum(bands.variance if start is None else bands.factors @ start, bands.factors @ base)
    expected = np.maximum(expected, 1e-300)
    weights = 1 / (expected * error * np.hypot(1, (bands.variance / expected - 1) / (3 * error)) ** 0.5)
    design = bands.factors[:, free] * weights[:, None]
    norms = np.maximum(np.abs(design).max(axis=0), 1e-300)
    # An even scene cannot tell the terms apart. A slight pull on b and c then makes its noise photon noise.
    design = np.vstack([design / norms, 0.01 * np.diag([0.0, 1, 1])[:, free]])
    excess = np.append((bands.variance - bands.factors @ base) * weights, np.zeros(3))
    terms = base.copy()
    terms[free] += nnls(design, excess)[0] / norms
    return terms


def _fit(
    scatter: Scatter, known: np.ndarray, least: np.ndarray, rounds: int = _ROUNDS
) -> tuple[np.ndarray, Bands] | None:
    """The terms, from the quietest patches and then from all that agree with them; and their bands."""
    bands, found = scatter.quietest(), None
    if not bands.pixels.size:
        bands = scatter.bands(np.ones(scatter.sums.shape[1:3], bool))
    for _ in range(rounds):
        if not bands.pixels.size:
            break
        terms = _solve(bands, known, least, found and found[0])
        settled = found is not None and np.allclose(bands.factors @ terms, bands.factors @ found[0], 0.01, 0)
        found = terms, bands
        if settled:
            break
        bands = scatter.bands(scatter.agreeing(terms, bands))
    return found


def _despite_motion(residuals: list[Residual], known: np.ndarray, least: np.ndarray) -> np.ndarray | None:
    """The fit to fourth differences, of which a lens leaves little. None unless the noise is white."""
    finest, whole = Scatter.of(residuals, 1, 4), Scatter.of(residuals).quietest()
    quietest, every = _fit(finest, known, least, rounds=1), _fit(finest, known, least)
    if quietest is None or every is None:
        return None
    top = every[1].factors[every[1].factors[:, 0].argmax()]
    # Where every patch has moved, those that agree with a fit can only raise it.
    terms = every[0]
    if (excess := top @ terms / (_MOST_OVER_QUIETEST * top @ quietest[0])) > 1:
        terms = np.where(np.isnan(known), np.maximum(terms / excess, least), known)
    white = (whole.variance < _WHITE_IN_MOTION * whole.factors @ terms).any()
    # Rounding is uncorrelated even where the noise is not.
    return terms if white and top @ terms > 1.5 * top @ least else None


def _without_changes(
    residuals: list[Residual], known: np.ndarray, least: np.ndarray, step: int
) -> np.ndarray | None:
    """The fit to the residuals themselves, unless their fine detail shows that to be inflated."""
    if (
        any(r.moved() for r in residuals[:2])
        and (found := _despite_motion(residuals, known, least)) is not None
    ):
        return found
    whole = _fit(Scatter.of(residuals), known, least)
    fine = whole and _fit(Scatter.of(residuals, 1), known, least)
    if whole is None or fine is None:
        return whole and whole[0]
    factors = fine[1].factors
    if not np.any(factors @ whole[0] > _INFLATED * factors @ fine[0]):
        return whole[0]
    coarse = _fit(Scatter.of(residuals, step), known, least)
    if coarse is None:
        return whole[0]
    bands = coarse[1]
    most = bands.variance * (1 + 3 * np.sqrt(2 / bands.pixels)) / (bands.factors @ fine[0])
    # Rounding is uncorrelated even where the noise is not.
    shared = most[bands.factors @ fine[0] > 2 * bands.factors @ least].min(initial=np.inf)
    # Correlated noise grows less from next neighbours to the whole than from neighbours to next neighbours.
    if shared < _WHITE or (shared < 2 and np.any(factors @ whole[0] > shared**2 * factors @ fine[0])):
        return fine[0]
    if np.any(factors @ whole[0] > _MOST_CORRELATED * factors @ coarse[0]):
        return np.where(np.isnan(known), _CORRELATED * coarse[0], known)
    return whole[0]


def _least_terms(shots: list[Shot], step: float) -> np.ndarray:
    """Rounding, to the readings' step or to float32."""
    span = max(max(float(np.abs(shot.signal).max()) for shot in shots), step, 1e-12)
    return np.array([1e-7 * span, 0, max(step**2 * ROUNDING_VARIANCE, (1e-7 * span) ** 2)])


def fit_noise(sensor: AnalogModel, sums: Sums, read_noise_e: float | None) -> Noise:
    """Fit those of the sensor's gain, its converter's noise and `read_noise_e` that are None."""
    shots = shots_of(sensor, sums)
    step = reading_step(shots)
    least, apart = _least_terms(shots, step), same_colour_step(sensor)
    one_gain = len({shot.amplification for shot in shots}) == 1
    smoothed = any(shot.interpolated for shot in shots)
    # Without a fit: a full well of 10,000 e⁻, which is usual, and the rounding.
    terms = np.array([1 / sensor.gain_e_per_dn if sensor.gain_e_per_dn else 1e3 * least[0], 0, least[2]])
    pairs, source = pair_residuals(shots, sensor.saturation_dn, sensor.range_dn, step), ""
    # A read noise in electrons depends on the gain that is being fitted.
    for _ in range(3 if read_noise_e and sensor.gain_e_per_dn is None else 1):
        known = _known_terms(sensor, read_noise_e, terms[0], least[2] if one_gain else np.nan)
        if smoothed:
            # Such noise has lost its finest detail, and alignment has taken out the motion.
            fitted = whole[0] if pairs and (whole := _fit(Scatter.of(pairs), known, least)) else None
        else:
            fitted = _without_changes(pairs, known, least, apart) if pairs else None
        if fitted is not None:
            terms, source = fitted, "the differences between the frames"
        elif rough := _fit(Scatter.of(frame_residuals(shots, sensor.saturation_dn), apart), known, least):
            terms, source = rough[0], "the roughness of the image, which fine detail inflates"
    pattern = 0.0
    if fitted is not None and one_gain and not smoothed and np.isnan(known[1:]).any():
        pattern, added = _with_pattern(shots, sensor.saturation_dn, terms)
        terms[1 if np.isnan(known[1]) else 2] += added / shots[0].amplification ** (2 * np.isnan(known[1]))
    gain = sensor.gain_e_per_dn or 1 / terms[0]
    return Noise(
        gain,
        np.sqrt(terms[1]) * gain if read_noise_e is None else read_noise_e,
        np.sqrt(terms[2]) if sensor.adc_noise_dn is None else sensor.adc_noise_dn,
        source,
        pattern,
    )


def _with_pattern(shots: list[Shot], white: float, terms: np.ndarray) -> tuple[float, float]:
    """The σ of the pixels' offsets, and what it adds to the variance in the dark; zeros if it does no harm.

    It partly cancels between two exposures, but not in their merge.
    """
    variance, floor = offset_variance(shots, white)
    if not variance:
        return 0.0, 0.0
    times, frames = np.array([(shot.scale / shots[-1].scale, shot.frames) for shot in shots]).T
    gain = shots[0].amplification
    dark, step = terms[1] * gain**2 + terms[2], float(np.median(times[1:] / times[:-1]))
    counted = min(variance * frames.min() * (step - 1) ** 2 / (step**2 + 1), dark)
    added = variance * (frames @ times) ** 2 / (frames @ times**2) - counted
    harmful = added > (_INFLATED - 1) * (dark + terms[0] * gain * max(floor, 0))
    return (variance**0.5, float(added)) if harmful else (0.0, 0.0)


def noiseless_signal(
    sensor: AnalogModel, shots: list[Shot], floor: float, white: float, step: float
) -> float | None:
    """The signal at which the variance among repeats extrapolates to zero, if that is well determined.

    It lies at or below `floor`, the signal of the darkest patch.
    """
    if len(shots) == 1 and shots[0].first is None:
        return None
    shots = [shot for shot in shots if shot.amplification == shots[0].amplification]
    least = _least_terms(shots, step)
    residuals = pair_residuals(shots, white, white - sensor.black_level, step)
    scatter = Scatter.of([residual.above(floor) for residual in residuals]) if residuals else None
    found = scatter and _fit(scatter, np.array([np.nan, 0, np.nan]), least)
    if not found:
        return None
    terms, bands = found
    variance, error = bands.factors @ terms / bands.factors[:, 2], 1 + 3 * np.sqrt(2 / bands.pixels)
    if np.max(variance / error) < _LEAST_RISE * np.min(variance * error):
        return None
    return floor - float(
        (terms[2] - least[2]) / (terms[0] * shots[0].amplification * shots[0].excess_variance)
    )


def _known_terms(
    sensor: AnalogModel, read_noise_e: float | None, per_electron: float, converter: float
) -> np.ndarray:
    """a, b and c, NaN where they are to be fitted. At one ISO b and c look alike, so c is `converter`."""
    a = np.nan if sensor.gain_e_per_dn is None else per_electron
    b = np.nan if read_noise_e is None else (read_noise_e * per_electron) ** 2
    c = (converter if np.isnan(b) else np.nan) if sensor.adc_noise_dn is None else sensor.adc_noise_dn**2
    return np.array([a, b, c])
