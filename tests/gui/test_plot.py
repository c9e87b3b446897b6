import csv

import numpy as np
import pytest
from PIL import Image

from napari_hdrsense.display.figure import Bars, Curve, Figure, Mark, Points
from napari_hdrsense.gui.widgets.plot import Plot
from napari_hdrsense.gui.widgets.table import Table

FLUX = np.geomspace(1, 1e6, 7)
FIGURE = Figure("SNR", "Flux (e⁻/s)", "SNR (dB)", [Curve("ideal", FLUX, 10 * np.log10(FLUX))], log_x=True)


def test_a_plot_follows_the_theme_into_its_picture(viewer, dock, answer, tmp_path, qtbot):
    panel = dock("HDR display")
    plot = panel.add(Plot(panel))
    plot.show_figure(FIGURE)
    answer(tmp_path / "plot.png")
    for theme, dark in (("light", False), ("dark", True)):
        viewer.theme = theme
        qtbot.wait(10)
        plot.save_button.click()
        picture = np.asarray(Image.open(tmp_path / "plot.png").convert("L"))
        assert (np.median(picture) < 100) == dark and np.ptp(picture) > 150


def test_plots_and_tables_save_their_linear_unrounded_values(panel, answer, tmp_path):
    plot, table = panel.add(Plot(panel)), panel.add(Table(panel))
    plot.show_figure(FIGURE)
    table.show_rows(["Region", "Flux (e⁻/s)"], [["a", flux / 3] for flux in FLUX.tolist()])
    answer(tmp_path / "values.csv")
    for widget, expected in ((plot, FLUX), (table, FLUX / 3)):
        widget.save_button.click()
        header, *rows = csv.reader((tmp_path / "values.csv").read_text("utf-8-sig").splitlines())
        assert header[1] == "Flux (e⁻/s)"
        assert [float(row[1]) for row in rows] == expected.tolist()


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("values", [[], [3.0], [0, -1, np.nan, np.inf], [2.0, 2.1, 2.2], [1e-30, 1e30]])
def test_awkward_values_are_drawn(panel, tmp_path, values, log):
    series = [Curve("<a>", values, values), Points("b", values, values, error=5.0), Bars("c", values, values)]
    plot = panel.add(Plot(panel))
    plot.show_figure(Figure("", "x", "y", series, log_x=log, log_y=log, marks=[Mark("{m}", x=0), Mark(y=2)]))
    plot.save(tmp_path / "plot.png")
    assert np.isfinite(plot.canvas.viewRange()).all()


def test_a_redrawn_plot_of_small_values_keeps_their_scale(panel, qtbot):
    plot = panel.add(Plot(panel))
    panel.show()
    for _ in range(2):
        plot.show_figure(
            Figure("Residuals", "σ", "Density", [Curve("", np.arange(3), np.array([0, 0.4, 0]))])
        )
        qtbot.waitUntil(lambda: plot.canvas.getAxis("left").range[1] < 0.5)
    assert plot.canvas.getAxis("left").autoSIPrefixScale == 1
