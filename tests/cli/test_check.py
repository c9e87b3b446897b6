import csv

import numpy as np
import pytest

import napari_hdrsense as hs
from napari_hdrsense.cli import main


@pytest.fixture
def bracket(tmp_path):
    sensor = hs.CameraSensor(2.0, 100, 3.0, 1.0, 64, 4095)
    flux = np.tile(np.geomspace(1e3, 1e6, 64), (48, 1))
    exposures = [hs.Exposure(time_s) for time_s in (0.004, 0.016, 0.24)]
    return str(hs.write_stack(tmp_path / "bracket.hdrsense.yaml", hs.simulate(flux, sensor, exposures)))


def test_a_correct_stack_passes(bracket, capsys):
    assert main(["check", bracket]) == 0
    assert "All is well" in capsys.readouterr().out


def test_a_wrong_time_is_printed_saved_and_sets_the_exit_status(bracket, tmp_path, capsys):
    arguments = ["check", bracket, "-e", "4ms", "-e", "16ms", "-e", "250ms"]
    assert main([*arguments, "-o", str(tmp_path / "check.csv")]) == 3
    assert "The 250 ms frame is 4 % darker than its time says." in capsys.readouterr().out
    with (tmp_path / "check.csv").open(encoding="utf-8-sig") as file:
        assert float(list(csv.DictReader(file))[2]["Brighter (%)"]) == pytest.approx(-4, abs=0.3)
    assert main([*arguments, "--fit-exposures"]) == 0


def test_sensor_flags_are_what_is_checked(bracket, capsys):
    assert main(["check", bracket, "--gain-e-per-dn", "4"]) == 3
    assert "the gain is too high" in capsys.readouterr().out


def test_no_input_is_overwritten_and_a_missing_image_is_refused(bracket, capsys):
    assert main(["check", bracket, "-o", bracket, "--overwrite"]) == 1
    assert main(["check", bracket, "--index", "2"]) == 1
    errors = capsys.readouterr().err
    assert "would overwrite the input" in errors and "no image at" in errors


def test_the_real_spike_camera_needs_no_flags(shared_data, capsys):
    assert main(["check", str(shared_data / "binary" / "uhsr.npz")]) == 3
    assert "This is no QIS" in capsys.readouterr().out
