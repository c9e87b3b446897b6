import numpy as np
import pytest

import napari_hdrsense as hs
from napari_hdrsense.display.figure import Curve, Figure, Points
from napari_hdrsense.display.reports import flag_names, report_figures, summary


def test_the_summary_gives_each_flags_share():
    flags = np.zeros((10, 10), np.uint8)
    flags[0], flags[1, :2] = hs.Flag.SATURATED, hs.Flag.SATURATED | hs.Flag.MOTION
    result = hs.Result(np.full((10, 10), 250.0), np.full((10, 10), 31.0), flags, "DN/s")
    assert (
        summary(result) == "Highlights reach 250 DN/s; median SNR 31 dB. Flagged: saturated 12 %, motion 2 %."
    )


def test_every_flag_has_its_own_name():
    assert len({flag_names(flag) for flag in hs.Flag} - {"good"}) == len(hs.Flag)


def test_fitted_times_are_plotted_against_the_stated_ones():
    (figure,) = report_figures({"times": {"stated_s": [1, 4], "fitted_s": [1, 3.8]}, "other": 1})
    assert list(figure.series[0].y) == pytest.approx([0, -5])


def test_a_figures_table_holds_every_value():
    figure = Figure("", "x (s)", "y (DN)", [Curve("a", [1, 2], [3, 4]), Points("b", [5], [6], error=0.5)])
    header, rows = figure.table()
    assert header == ["Series", "x (s)", "y (DN)", "Error"]
    assert rows == [["a", 1, 3, ""], ["a", 2, 4, ""], ["b", 5, 6, 0.5]]
