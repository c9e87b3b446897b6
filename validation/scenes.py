"""The scenes that the simulations look at."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import napari_hdrsense as hs

SIDE = 256
BUILT_IN = ("interior", "neurons", "step-chart")


def built_in(name: str = "interior") -> np.ndarray:
    """A built-in scene with a peak of 1."""
    return hs.scene(name, peak_flux=1, shape=(SIDE * 3 // 4, SIDE)).astype(float)


def _read(path: Path, side: int | None) -> np.ndarray:
    """Evenly picked pixels of the green channel, with the brightest 0.1 % clipped and the peak at 1."""
    image = hs.read_scene(path)
    image = image[..., 1] if image.ndim == 3 else image
    step = 1 if side is None else max(1, round((image.size / side**2) ** 0.5))
    image = np.nan_to_num(image[::step, ::step].astype(float))
    return np.clip(image / np.percentile(image, 99.9), 0, 1)


@dataclass
class Inputs:
    """Folders of other people's data, from which only numbers may reach the page."""

    scene_folder: Path | None = None
    flat_folder: Path | None = None

    @cached_property
    def scenes(self) -> dict[str, np.ndarray]:
        """Thinned, for speed. That matters only to methods that look at neighbours."""
        return self.read(SIDE)

    def read(self, side: int | None) -> dict[str, np.ndarray]:
        """The scenes with about `side` squared pixels each, or whole."""
        if self.scene_folder is None:
            return {name: built_in(name) for name in BUILT_IN}
        paths = sorted(p for p in self.scene_folder.iterdir() if p.suffix.lower() in (".exr", ".hdr", ".pfm"))
        if not paths:
            raise SystemExit(f"{self.scene_folder} holds no .exr, .hdr or .pfm scenes.")
        return {path.stem: _read(path, side) for path in paths}

    @property
    def source(self) -> str:
        return ", ".join(self.scenes)
