import numpy as np
import pytest
import tifffile

import napari_hdrsense as hs
from napari_hdrsense.formats.profiles import read_profile
from napari_hdrsense.gui.layers import add_stack, result_of

CAMERA = hs.CameraSensor(3, None, 9, 0.3, 50, 4095)


def test_calibrate_a_camera_then_plan_simulate_and_compare(dock, press, finish, answer, tmp_path):
    for role, flux, times in (("flats", 1e3, (1, 3, 6, 30)), ("darks", 0, (1,))):
        (tmp_path / role).mkdir()
        frames = hs.simulate(np.full((128, 128), flux), CAMERA, [hs.Exposure(t, 2) for t in times]).frames
        for number, frame in enumerate(frames):
            tifffile.imwrite(tmp_path / role / f"{number}.tif", frame)
    panel = dock("Calibrate sensor")
    for source, role in ((panel.lit, "flats"), (panel.darks, "darks")):
        answer(tmp_path / role)
        source.folder_button.click()
    press(panel)
    sensor = panel.calibration.sensor
    assert sensor.gain_e_per_dn == pytest.approx(3, rel=0.03)
    assert panel.plots[0].figure.title == "Photon transfer"
    panel.name.setText("bench camera")
    press(panel, panel.save_button)
    assert read_profile("bench camera") == sensor
    panel.save_button.click()
    assert "Press Save again" in panel.messages.error_text

    panel.plan_button.click()
    planner = dock("Plan capture")
    planner.options_form.fields["budget_s"].editor.setText("1 s")
    planner.options_form.fields["max_frames"].editor.setText("4")
    press(planner)
    assert planner.plan.sensor == sensor
    planner.simulate_button.click()
    simulator = dock("Simulate sensor")
    finish(simulator)
    assert len(simulator.layer.data) == planner.plan.frames
    press(simulator, simulator.compare_button)
    planned, usual = simulator.comparison.trials
    assert (planned.name, usual.name) == ("Plan", "Usual bracket")
    assert planned.scores.log_mse < usual.scores.log_mse


def test_a_spad512_folder_with_darks_loses_its_hot_pixels(viewer, dock, press, answer, tmp_path):
    rng = np.random.default_rng(0)
    hot = rng.random((512, 512)) < 0.01
    for folder, chance in (("scene_10us/acq00000", 0.1), ("darks/acq00000", 0.001)):
        (tmp_path / folder).mkdir(parents=True)
        frames = rng.random((64, 512, 512), np.float32) < np.where(hot, 0.7, chance)
        np.packbits(frames, axis=-1).tofile(tmp_path / folder / "RAW00000.bin")
    stack = hs.read_stack(tmp_path / "scene_10us", exposures=[hs.Exposure(1e-5, 64)])
    layer = add_stack(viewer, stack)
    panel = dock("Calibrate sensor")
    assert panel.method.value() == "maps"
    answer(tmp_path)
    panel.darks.folder_button.click()
    press(panel)
    press(panel, panel.maps_button)
    assert np.array_equal(viewer.layers["Hot and dead pixels"].data, np.rot90(hot))
    assert panel.scroll_area.widget().minimumSizeHint().width() < 350
    press(panel, panel.use_button)
    merge = dock("QIS merge")
    assert merge.chooser.layer is layer
    press(merge)
    result = result_of(viewer.layers[f"{layer.name} HDR"])
    assert np.array_equal(result.flags & hs.Flag.DEFECT > 0, np.rot90(hot))
    assert result.flux[np.rot90(hot)].mean() == pytest.approx(-np.log(0.9) / 1e-5, rel=0.1)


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
