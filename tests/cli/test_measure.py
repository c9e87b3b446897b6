import csv

import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_hdrsense as hs
from napari_hdrsense.cli import main

LABELS = np.kron([[0, 3], [200, 0]], np.ones((8, 10))).astype(np.uint8)


@pytest.fixture
def result(tmp_path):
    flux = np.multiply.outer([1, 2], 1e4 + 1e3 * LABELS)
    stack = hs.simulate(flux, hs.CameraSensor(2.0, 100, 3.0, 1.0, 64, 4095), [hs.Exposure(0.01)])
    return str(hs.write_result(tmp_path / "result.ome.tif", hs.reconstruct(stack)))


def save_palette(path):
    picture = Image.frombytes("P", LABELS.shape[::-1], LABELS.tobytes())
    picture.putpalette(np.random.default_rng(0).integers(0, 256, 768).tolist())
    picture.save(path)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("labels.tif", lambda path: tifffile.imwrite(path, LABELS.astype(np.int32))),
        ("moving.tif", lambda path: tifffile.imwrite(path, np.stack([LABELS] * 2))),
        ("labels.npy", lambda path: np.save(path, LABELS.astype(float))),
        ("grey.png", lambda path: Image.fromarray(LABELS).convert("RGB").save(path)),
        ("palette.png", save_palette),
    ],
)
def test_labels_as_people_save_them_give_the_true_flux(result, tmp_path, name, save):
    save(tmp_path / name)
    assert main(["measure", result, str(tmp_path / name), "-o", str(tmp_path / "out.csv")]) == 0
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["Region"] for row in rows] == ["3", "200"] * 2
    for row, truth in zip(rows, [13e3, 210e3, 26e3, 420e3], strict=True):
        assert float(row["Mean (e⁻/s)"]) == pytest.approx(truth, abs=4 * float(row["± (e⁻/s)"]))


def test_one_image_is_printed(result, tmp_path, capsys):
    np.save(tmp_path / "labels.npy", LABELS)
    assert main(["measure", result, str(tmp_path / "labels.npy"), "--index", "1"]) == 0
    assert [line.split()[:3] for line in capsys.readouterr().out.splitlines()[1:]] == [
        ["3", "1", "80"],
        ["200", "1", "80"],
    ]


@pytest.mark.parametrize(
    ("name", "pixels", "words"),
    [
        ("small.png", LABELS[:9], "20 × 16"),
        ("colour.png", np.dstack([LABELS, LABELS, 0 * LABELS]), "colour picture"),
        ("lossy.jpg", LABELS, "TIFF or PNG"),
    ],
)
def test_unusable_labels_are_refused_by_name(result, tmp_path, capsys, name, pixels, words):
    Image.fromarray(pixels).save(tmp_path / name)
    assert main(["measure", result, str(tmp_path / name), "-o", str(tmp_path / "out.csv")]) == 1
    error = capsys.readouterr().err
    assert name in error and words in error and not (tmp_path / "out.csv").exists()
