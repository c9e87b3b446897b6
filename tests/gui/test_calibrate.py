import numpy as np
import pytest

import napari_hdrsense as hs


@pytest.mark.parametrize(
    ("method", "sensor", "flux", "figure"),
    [
        ("modulo", hs.ModuloSensor(), np.linspace(20, 3000, 96), "shot_variance"),
        ("counting", hs.QisSensor(200, 0.25, gain_e_per_dn=0.1, offset_dn=200), 2, "gain_e_per_dn"),
    ],
)
def test_frames_come_from_any_layer(viewer, dock, press, method, sensor, flux, figure):
    layer = viewer.add_image(hs.simulate(flux * np.ones((96, 96)), sensor, [hs.Exposure(1, 10)]).frames)
    panel = dock("Calibrate sensor")
    panel.method.set_value(method)
    panel.lit.chooser.choose(layer)
    press(panel)
    assert getattr(panel.calibration.sensor, figure) == pytest.approx(getattr(sensor, figure), rel=0.05)


def test_mistakes_are_explained(viewer, dock, press):
    panel = dock("Calibrate sensor")
    panel.button.click()
    assert "Choose the flats" in panel.messages.error_text
    panel.method.set_value("maps")
    panel.darks.chooser.choose(viewer.add_image(np.random.default_rng(0).poisson(50, (4, 16, 16))))
    viewer.add_image(np.zeros((4, 20, 20)))
    press(panel)
    panel.use_button.click()
    assert "16 × 16 pixels but the image is 20 × 20" in panel.messages.error_text
