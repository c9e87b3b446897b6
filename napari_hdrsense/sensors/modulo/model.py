"""The model of a modulo camera, after Lang, Plötz and Roth (2017)."""

from typing import ClassVar

import numpy as np

from ...model.exposure import Exposure
from ...model.options import option
from ...model.result import Estimate
from ...model.sensor import Denoiser, Sampler, Sensor
from ...model.settings import Settings
from ...model.sums import Summing, Sums
from ...model.work import Work


class ModuloSensor(Sensor):
    """A camera that keeps only the low `bits` of each reading.

    A frame is ``max(floor(θ + ε), 0) mod 2**bits``, with ``θ = flux·time`` in DN and Gaussian noise ε of
    variance ``shot_variance·θ + read_variance``.
    """

    kind: ClassVar[str] = "modulo"
    title: ClassVar[str] = "modulo camera"
    methods: ClassVar[tuple[str, ...]] = ("joint", "robust", "original", "single-shot")
    range_advice: ClassVar[str] = "Set the sensor's bit depth to that of the frames."

    bits: int = option(
        12, "Bit depth", "A pixel wraps to zero when it reaches 2 to this power.", unit="bits", ge=1, le=24
    )
    shot_variance: float = option(
        0.04, "Shot variance", "The variance that each DN of signal adds.", unit="DN²/DN", ge=0, le=1e6
    )
    read_variance: float = option(
        1.7, "Read variance", "The variance of a reading without any light.", unit="DN²", ge=0, le=1e12
    )

    @property
    def unit(self) -> str:
        return "DN/s"

    @property
    def period(self) -> int:
        """The value at which a pixel wraps, in DN."""
        return 1 << self.bits

    def sampler(self, flux: np.ndarray, exposure: Exposure) -> Sampler:
        signal = np.asarray(flux, dtype=np.float64) * exposure.seconds
        noise = np.sqrt(self.shot_variance * signal + self.read_variance)
        # Only the fraction of a period matters, and it keeps the cast below in range.
        signal = np.where(signal > 2.0**52, signal % self.period + 2.0**52, signal)
        dtype = np.min_scalar_type(self.period - 1)

        def draw(rng: np.random.Generator) -> np.ndarray:
            reading = rng.standard_normal(signal.shape)
            reading *= noise
            reading += signal
            np.clip(reading, 0, 2.0**62, out=reading)
            return (reading.astype(np.int64) & (self.period - 1)).astype(dtype)

        return draw

    def information(self, flux: np.ndarray, exposure: Exposure) -> np.ndarray:
        """1 / variance of the flux from one frame, given that its rollovers are counted correctly."""
        from .noise import moments

        _, variance, slope = moments(self, np.multiply(flux, exposure.seconds, dtype=np.float64))
        return (exposure.seconds * slope) ** 2 / variance

    def response(self, flux: np.ndarray, exposure: Exposure) -> tuple[np.ndarray, np.ndarray]:
        from .noise import moments

        mean, variance, _ = moments(self, np.multiply(flux, exposure.seconds, dtype=np.float64))
        return mean, variance

    def linearise(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        from .unwrap import flux_of_each_exposure

        return flux_of_each_exposure(self, sums)

    def estimate(
        self, sums: Sums, settings: Settings, work: Work, denoiser: Denoiser | None = None
    ) -> Estimate:
        from .single_shot import unwrap_single_shot
        from .unwrap import unwrap

        method = self.method_named(settings.method)
        if method == "single-shot":
            return unwrap_single_shot(self, sums, work)
        return unwrap(self, sums, method, work)

    def full_scale(self, exposure: Exposure) -> float:
        return self.period / exposure.seconds

    def reading_range(self) -> tuple[float, float]:
        return 0, self.period - 1

    def summing(self) -> Summing:
        return Summing(period=self.period)

    def reach(self, settings: Settings) -> int | None:
        return {"joint": 1, "single-shot": None}.get(self.method_named(settings.method), 0)
