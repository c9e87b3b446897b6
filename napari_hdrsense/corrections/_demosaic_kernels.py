"""The two passes of `demosaic`. `colours` gives each pixel's filter: 0 red, 1 green, 2 blue."""

import numpy as np

from ..model.compiled import kernel

_GREEN = 1
_MAX_RATIO = 4.0


@kernel
def _ratio(top: float, bottom: float) -> float:
    """How much one colour changes for a step in another, bounded so that noise near zero stays harmless."""
    return min(max(top, 0.0) / bottom, _MAX_RATIO) if bottom > 0 else 0.0


@kernel
def _green_along(values: np.ndarray, colours: np.ndarray, at: int) -> tuple[float, float]:
    """Green at one place of a row or column, and how rough the line is there (infinite: no estimate)."""
    before, after = at - 1, at + 1
    while before >= 0 and colours[before] != _GREEN:
        before -= 1
    while after < values.size and colours[after] != _GREEN:
        after += 1
    if before < 0 or after >= values.size:
        return 0.0, np.inf
    a, b = float(values[before]), float(values[after])
    green = a + (b - a) * (at - before) / (after - before)
    roughness = abs(a - b)
    if 2 <= at < values.size - 2 and colours[at - 2] == colours[at] == colours[at + 2]:
        around = 0.5 * (values[at - 2] + values[at + 2])
        bend = (values[at] - around) * _ratio(green, 0.5 * (values[at] + around))
        green = max(green + 0.5 * bend, 0.5 * min(a, b), min(a, b) - abs(bend))
        roughness += 2 * abs(bend)
    return green, roughness * (after - before)


@kernel
def _from_neighbours(
    values: np.ndarray, green: np.ndarray, colours: np.ndarray, y: int, x: int, colour: int, guided: bool
) -> float:
    """One colour from its nearest pixels; if `guided`, keeping their ratio to green."""
    height, width = values.shape
    here = float(green[y, x]) if guided else 0.0
    for radius in range(1, 9):
        total = guide = weights = 0.0
        for j in range(max(y - radius, 0), min(y + radius + 1, height)):
            for i in range(max(x - radius, 0), min(x + radius + 1, width)):
                if colours[j, i] == colour:
                    there = float(green[j, i]) if guided else 0.0
                    contrast = abs(there - here) / (abs(there) + abs(here) + 1e-30)
                    weight = 1 / (((j - y) ** 2 + (i - x) ** 2) * (0.1 + contrast))
                    total += weight * values[j, i]
                    guide += weight * there
                    weights += weight
        if weights > 0:
            return total / weights + _ratio(total, guide) * (here - guide / weights)
    return float(values[y, x])


@kernel
def fill_green(values: np.ndarray, colours: np.ndarray, top: int, bottom: int, green: np.ndarray) -> None:
    """Green in some rows, taken along edges and not across them."""
    for y in range(top, bottom):
        for x in range(values.shape[1]):
            if colours[y, x] == _GREEN:
                green[y, x] = values[y, x]
                continue
            across, rough_across = _green_along(values[y], colours[y], x)
            down, rough_down = _green_along(values[:, x], colours[:, x], y)
            if rough_across + rough_down == np.inf:
                green[y, x] = _from_neighbours(values, green, colours, y, x, _GREEN, False)
            else:
                share = (rough_down**2 + 1e-60) / (rough_across**2 + rough_down**2 + 2e-60)
                green[y, x] = share * across + (1 - share) * down


@kernel
def fill_colours(
    values: np.ndarray, colours: np.ndarray, green: np.ndarray, top: int, bottom: int, rgb: np.ndarray
) -> None:
    """Red, green and blue in some rows."""
    for y in range(top, bottom):
        for x in range(values.shape[1]):
            rgb[y, x, _GREEN] = green[y, x]
            for colour in (0, 2):
                if colours[y, x] == colour:
                    rgb[y, x, colour] = values[y, x]
                else:
                    rgb[y, x, colour] = _from_neighbours(values, green, colours, y, x, colour, True)
