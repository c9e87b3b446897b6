"""What the files behind a layer say of it, when napari or another plugin opened them."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import HdrSenseError
from ...model.exposure import Exposure
from ...model.stack import Stack
from ...model.work import Progress
from .stacks import held_by, is_stack_layer, stack_of

_MOST_FRAMES_MATCHED = 64


def as_the_files_say(stack: Stack, progress: Progress) -> Stack | None:
    """`stack` with the exposures and sensor that our own reader finds in its files; None if they differ.

    Readers sort files differently, so the frames of a bracket are matched by their content.
    """
    from ...pipeline.opening import read_stack

    try:
        found = read_stack(stack.paths[0] if len(stack.paths) == 1 else stack.paths)
    except HdrSenseError:
        return None
    count = stack.shape[-3]
    if found.shape != stack.shape:
        return None
    exposures: Sequence[Exposure] = found.exposures
    checked = (
        range(count) if count <= _MOST_FRAMES_MATCHED else np.linspace(0, count - 1, 9).astype(int).tolist()
    )
    ours, theirs = ([_fingerprint(s, frame, progress) for frame in checked] for s in (stack, found))
    if ours != theirs:
        if len(exposures) != count or len(set(ours)) != count or set(ours) != set(theirs):
            return None
        exposures = [exposures[theirs.index(fingerprint)] for fingerprint in ours]
    return stack.replace(
        sensor=found.sensor if found.kind_known else None,
        exposures=exposures,
        warnings=found.warnings,
        origin=found.origin if ours == theirs else None,
    )


def _fingerprint(stack: Stack, frame: int, progress: Progress) -> bytes:
    progress(0, "Reading the exposures from the files")
    values = stack.source.read((0,) * len(stack.leading_shape), frame, frame + 1)
    return hashlib.sha256(np.ascontiguousarray(values, np.float32).data).digest()


def loose_frames(viewer: Any, layer: Any) -> list[Any]:
    """The single-frame layers that are shaped like this one: what dropping several files at once gives."""

    def single(other: Any) -> bool:
        alike = is_stack_layer(other) and other.data.shape == layer.data.shape and not other.multiscale
        return alike and other.ndim <= 3 and held_by(other).stack.shape[-3] == 1

    return [other for other in viewer.layers if single(other)] if single(layer) else []


def plan_combining(layers: Sequence[Any]) -> tuple[list[Stack], list[Path]]:
    """What `combined` needs of the layers: their stacks, and their files if every one has its own."""
    paths = [Path(layer.source.path) for layer in layers if layer.source.path]
    return [stack_of(layer) for layer in layers], paths if len(set(paths)) == len(layers) else []


def combined(stacks: Sequence[Stack], paths: Sequence[Path]) -> Stack:
    """One stack of several single frames, read afresh from their files where they have any."""
    from ...pipeline.opening import read_stack

    if paths:
        return read_stack(list(paths))
    frames = np.concatenate([np.asarray(stack.data) for stack in stacks], axis=-3)
    exposures = [stack.exposures[0] for stack in stacks]
    return stacks[0].replace(frames=frames, exposures=exposures, name="combined frames", truth=None)
