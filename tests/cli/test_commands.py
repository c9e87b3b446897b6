import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_hdrsense as hs
from napari_hdrsense.cli import main
from napari_hdrsense.cli.app import COMMANDS


@pytest.fixture(autouse=True)
def in_a_folder_with_samples(sample_stacks, tmp_path, monkeypatch):
    shutil.copytree(sample_stacks, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(line.split())


def modules_after(code):
    script = f"import sys\n{code}\nprint('\\n', *{{name.split('.')[0] for name in sys.modules}})"
    headless = {key: value for key, value in os.environ.items() if key != "DISPLAY"}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, env=headless
    )
    return set(done.stdout.splitlines()[-1].split())


def test_start_up_loads_nothing_heavy():
    loaded = modules_after(
        "import napari_hdrsense\nfrom napari_hdrsense.cli import main\nassert main(['--help']) == 0"
    )
    assert "typer" in loaded and not loaded & {"numba", "dask", "qtpy", "PyQt6", "PySide6", "napari", "scipy"}


def test_reconstruct_needs_no_display_and_no_qt():
    loaded = modules_after(
        "from napari_hdrsense.cli import main\nassert not main('reconstruct bracket -o r.exr'.split())"
    )
    assert "numba" in loaded and not loaded & {"qtpy", "PyQt6", "PySide6", "napari"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    assert run(f"{command} --help") == 0
    assert f"hdrsense {command}" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["qis", "modulo", "camera", "threshold"])
def test_reconstruct_gives_what_python_gives(kind):
    assert run(f"reconstruct {kind}.hdrsense.yaml -o out.ome.tif") == 0
    expected = hs.reconstruct(hs.read_stack(f"{kind}.hdrsense.yaml"))
    np.testing.assert_array_equal(hs.read_result("out.ome.tif").flux, expected.flux)


def test_flags_describe_bare_frames():
    sensor, exposures = (
        hs.QisSensor(max_count=7, read_noise_e=0.3),
        [hs.Exposure(1e-3, 30), hs.Exposure(75e-6, 10)],
    )
    stack = hs.simulate(np.full((20, 30), 4000.0), sensor, exposures)
    tifffile.imwrite("frames.tif", stack.frames)
    flags = "--sensor qis --max-count 7 --read-noise-e 0,3 -e 1/1000,frames=30 -e 75µs,frames=10 --binning 2"
    assert run(f"reconstruct frames.tif -o out.ome.tif {flags}") == 0
    np.testing.assert_array_equal(hs.read_result("out.ome.tif").flux, hs.reconstruct(stack, binning=2).flux)


def test_simulate_from_flags_and_from_a_description():
    assert run("simulate step-chart -o chart --sensor modulo -e 1ms -e 8ms --peak-flux 1e6 --seed 4") == 0
    stack = hs.read_stack("chart")
    assert stack.truth.max() == pytest.approx(1e6)
    np.testing.assert_array_equal(
        stack.frames, hs.simulate(stack.truth, stack.sensor, stack.exposures, rng=4).frames
    )
    assert run("simulate simulate-camera.hdrsense.yaml -o copy.hdrsense.yaml") == 0
    np.testing.assert_array_equal(
        hs.read_stack("copy.hdrsense.yaml").frames, hs.read_stack("simulate-camera.hdrsense.yaml").frames
    )


def test_info_describes_stacks_and_results(capsys):
    assert run("info bracket") == 0
    assert "file name" in capsys.readouterr().out
    assert run("reconstruct qis.hdrsense.yaml -o out.ome.zarr --method sum") == run("info out.ome.zarr") == 0
    assert "Settings: method sum" in capsys.readouterr().out


def test_picture_exports_what_the_display_shows():
    assert (
        run("reconstruct qis.hdrsense.yaml -o out.exr") == run("picture out.exr -o out.png --decades 3") == 0
    )
    expected = hs.tone_map(hs.read_result("out.exr").flux, hs.ToneSettings(decades=3))
    np.testing.assert_array_equal(Image.open("out.png"), expected)


def test_nothing_is_overwritten_without_leave_and_an_input_never(tmp_path, capsys):
    (tmp_path / "out.ome.tif").write_text("mine")
    assert run("reconstruct bracket -o out.ome.tif") == 1
    assert "--overwrite" in capsys.readouterr().err and (tmp_path / "out.ome.tif").read_text() == "mine"
    assert run("reconstruct bracket -o out.ome.tif --overwrite") == 0
    frame = next((tmp_path / "bracket").glob("*.tif"))
    before = frame.read_bytes()
    assert run(f"reconstruct bracket -o {frame} --overwrite") == 1
    assert frame.read_bytes() == before


def test_batch_fails_if_any_stack_does(tmp_path, capsys):
    assert run("batch bracket missing -o out --format exr") == 1
    assert "1 of 2 stacks failed" in capsys.readouterr().err and (tmp_path / "out" / "bracket.exr").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("reconstruct nowhere -o r.tif", "nowhere"),
        ("reconstruct empty -o r.tif", "empty"),
        ("reconstruct bracket -o r.gif", ".ome.tif"),
        ("reconstruct bracket -o r.tif -e 1ms", "frames"),
        ("reconstruct bracket -o r.tif -e 0", "must be positive"),
        ("reconstruct bracket -o r.tif -e 1ms,frams=3", "Did you mean 'frames'"),
        ("reconstruct bracket -o r.tif --sensor qis", "Raise max_count"),
        ("reconstruct bracket -o r.tif --sensor camra", "camera"),
        ("reconstruct bracket -o r.tif --max-count 3", "has no max_count"),
        ("reconstruct bracket -o r.tif --method best", "noise-optimal"),
        ("reconstruct bracket -o r.tif --denoise-strength lots", "not a number"),
        ("reconstruct bracket -o r.tif --scheduler nonsense://", "No dask scheduler"),
        ("reconstrct bracket", "Did you mean 'reconstruct'"),
        ("simulate neurons -o s", "--sensor"),
        ("simulate qis.hdrsense.yaml -o s", "no scene"),
        ("no-such-folder", "does not exist"),
    ],
)
def test_a_refusal_is_a_plain_sentence(line, words, tmp_path, capsys):
    (tmp_path / "empty").mkdir()
    assert run(line) == 1
    error = capsys.readouterr().err
    assert words in error and error.count("\n") == 1
    assert not list(tmp_path.glob("r.*"))
