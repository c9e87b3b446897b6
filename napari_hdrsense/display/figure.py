"""What a plot shows, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Series:
    """Values to plot. An empty `label` keeps them out of the legend.

    `colour` is a place in the palette, so that two series can match; by default each takes the next.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    colour: int | None = None
    error: ArrayLike | None = None
    """Half the length of each value's error bar."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Series):
    dashed: bool = False
    bold: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Points(Series):
    bold: bool = False


@dataclass(frozen=True, eq=False)
class Bars(Series):
    """Bars centred on `x`, as wide as their spacing."""


@dataclass(frozen=True)
class Mark:
    """A labelled line across the plot, at one `x` or one `y`."""

    label: str = ""
    x: float | None = None
    y: float | None = None
    low: bool = False
    """Whether the label goes near the axis, since the data lie at the line's other end."""


@dataclass(frozen=True, eq=False)
class Figure:
    """A plot. Labels name their units, as in "Flux (e⁻/s)". All values are linear, even on log axes."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    _: KW_ONLY
    log_x: bool = False
    log_y: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    marks: Sequence[Mark] = ()

    def table(self) -> tuple[list[str], list[list[Any]]]:
        """A header, and one row for each plotted value."""
        with_errors = any(series.error is not None for series in self.series)
        header = ["Series", self.x_label, self.y_label, "Error"][: 3 + with_errors]
        rows = []
        for series in self.series:
            x, y = np.ravel(series.x).tolist(), np.ravel(series.y).tolist()
            errors = [""] * len(x) if series.error is None else np.broadcast_to(series.error, len(x)).tolist()
            rows += [[series.label, *row][: len(header)] for row in zip(x, y, errors, strict=True)]
        return header, rows
