import runpy

import numpy as np
import pytest

import napari_hdrsense as hs

STORED = ["qis", "spad", "modulo", "camera", "threshold"]


@pytest.mark.parametrize("name", STORED)
def test_a_stored_sample_reconstructs_to_its_truth(sample_stacks, name):
    stack = hs.read_stack(sample_stacks / f"{name}.hdrsense.yaml")
    assert np.median(abs(hs.reconstruct(stack).flux / stack.truth - 1)) < 0.35


def test_the_script_rebuilds_the_folder(sample_stacks, tmp_path):
    runpy.run_path(sample_stacks.parent / "scripts" / "make_sample_stacks.py")["main"](tmp_path)

    def files(folder):
        return {path.relative_to(folder) for path in folder.rglob("*.*") if path.suffix != ".md"}

    assert files(tmp_path) == files(sample_stacks)
    assert sum((sample_stacks / name).stat().st_size for name in files(sample_stacks)) < 5e6
    for name in STORED:
        new, kept = (hs.read_stack(folder / f"{name}.hdrsense.yaml") for folder in (tmp_path, sample_stacks))
        assert (new.sensor, new.exposures, new.shape) == (kept.sensor, kept.exposures, kept.shape)
