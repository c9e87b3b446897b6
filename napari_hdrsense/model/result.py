"""What a reconstruction gives."""

from dataclasses import dataclass, field
from enum import IntFlag
from pathlib import Path
from typing import Any

import numpy as np

from .axes import Axis, default_axes, has_colour
from .exposure import Exposure
from .findings import Finding
from .sensor import Sensor
from .settings import Settings
from .work import Work

SOUND, MENDED, WRONG = "sound", "mended", "probably wrong"
SNR_FLOOR_DB = -20.0
SNR_CEILING_DB = 200.0


class Flag(IntFlag):
    """The bits of `Result.flags`; 0 is a good pixel."""

    SATURATED = 1
    """Saturated in every frame: the flux is a lower bound."""
    NO_SIGNAL = 2
    """No light was detected."""
    UNCERTAIN_ROLLOVER = 4
    DEFECT = 8
    MOTION = 16
    MISSING = 32
    """Some or all of the pixel's readings were NaN or infinite, or lay outside a shifted frame."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A linear HDR image and what is known of its error. The arrays are ``(..., y, x)``, NumPy or dask.

    Attributes
    ----------
    flux
        float32, per sensor pixel, in `unit`. Never normalised, NaN or infinite.
    snr_db
        ``20·log10(flux / σ)`` of the measurement before any denoising, floored at −20.
    flags
        A uint8 set of `Flag` bits.
    warnings
        What was assumed, fitted or corrected, in plain sentences.
    sigma
        The measurement's standard deviation, in `unit`.
    maps
        Further images of the shape of `flux`, such as "rollovers".
    report
        JSON-ready details by step, such as "convergence", "shifts" and "response". "alarms" lists those
        warnings that say the result is probably wrong.
    sensor, exposures, settings
        What made the result, with anything fitted filled in.
    paths
        The input files, which nothing may overwrite.
    findings
        What the run found when it tested its residuals, worst first. Their messages are among `warnings`.
    """

    flux: Any
    snr_db: Any
    flags: Any
    unit: str
    warnings: list[str] = field(default_factory=list)
    sigma: Any = None
    maps: dict[str, Any] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
    sensor: Sensor | None = None
    exposures: tuple[Exposure, ...] = ()
    settings: Settings = field(default_factory=Settings)
    axes: tuple[Axis, ...] = ()
    name: str = ""
    paths: tuple[Path, ...] = ()
    findings: list[Finding] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.axes:
            object.__setattr__(self, "axes", default_axes(self.flux.ndim - 2))

    @property
    def colour(self) -> bool:
        """Whether the axis before y holds red, green and blue."""
        return has_colour(self.axes)

    @property
    def verdict(self) -> str:
        """What the findings come to: "sound", "mended" or "probably wrong"."""
        if any(finding.alarm for finding in self.findings):
            return WRONG
        return MENDED if any(finding.fixed for finding in self.findings) else SOUND

    @property
    def series_shape(self) -> tuple[int, ...]:
        """The leading axes but colour: one position for each image."""
        return tuple(self.flux.shape[: -2 - self.colour])

    def __repr__(self) -> str:
        return f"<Result {self.name!r} {self.flux.shape} in {self.unit}, {len(self.warnings)} warnings>"


def snr_db_from_sigma(flux: np.ndarray, sigma: np.ndarray, work: Work | None = None) -> np.ndarray:
    """``20·log10(flux / σ)`` as float32, floored; the floor also stands where σ is 0 for want of readings."""
    from ._snr_kernel import decibels

    work = work or Work(threads=1)
    out = work.empty("snr_db", np.shape(flux), np.float32)
    flat = [np.ascontiguousarray(values, np.float32).ravel() for values in (flux, sigma, out)]
    limits = np.float32(SNR_FLOOR_DB), np.float32(SNR_CEILING_DB)

    def fill(run: slice) -> None:
        decibels(flat[0][run], flat[1][run], *limits, flat[2][run])

    work.over_rows(fill, (out.size, 1), "Working out the SNR", pixels=2**20)
    return out
