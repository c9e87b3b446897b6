"""Opens stacks, results and scenes that are dropped on the window."""

from collections.abc import Callable, Sequence
from pathlib import Path

from .arrival import announced
from .layers.geometry import LayerData
from .layers.results import result_layers
from .layers.scenes import scene_layer
from .layers.stacks import stack_layers

Paths = str | Path | Sequence[str | Path]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]]:
    """napari offers us by file pattern alone, so whatever arrives is read, or refused with a reason."""
    return read


def read(path: Paths) -> list[LayerData]:
    """The layers of a file, a folder, or a list of files that make one stack."""
    paths = [Path(path)] if isinstance(path, str | Path) else [Path(name) for name in path]
    return announced(_layers(paths))


def _layers(paths: list[Path]) -> list[LayerData]:
    from ..formats.results import is_result, read_result
    from ..formats.scenes import SCENE_SUFFIXES, read_scene
    from ..pipeline.opening import read_stack

    first = paths[0]
    if all(is_result(path) for path in paths):
        return [layer for path in paths for layer in result_layers(read_result(path))]
    if first.suffix.lower() in set(SCENE_SUFFIXES) - {".tif", ".tiff"} and not first.is_dir():
        return [scene_layer(read_scene(path), path.stem) for path in paths]
    return stack_layers(read_stack(first if len(paths) == 1 else paths))
