"""Stacks as layers, and any image layer as a stack.

Our own layers have the frame axis first. napari lines layers up from the right, so a result's time and z
axes then share their sliders with the stack's.
"""

import weakref
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Image

from ...model.axes import COLOUR, Axis
from ...model.errors import HdrSenseError
from ...model.frames import ArrayFrames, Index
from ...model.sensor import Sensor
from ...model.stack import Stack
from .geometry import (
    LayerData,
    channels_last,
    fit_view,
    full_size,
    placed_like,
    position_in,
    rearranged,
    world_geometry,
)
from .scenes import SCENE, log_keywords, scene_layer, start_toning

if TYPE_CHECKING:
    from ...pipeline.sum_cache import SumCache

STACK = "hdrsense_stack"
DERIVED = "hdrsense_derived"
"""The metadata key of layers that panels make to look at, which are no input for a reconstruction."""

_SMALL_STACK = 2**26
# Other people's layers get nothing put in their metadata until the user edits something.
_unedited: "weakref.WeakKeyDictionary[Any, HeldStack]" = weakref.WeakKeyDictionary()
_sums: "weakref.WeakKeyDictionary[Any, tuple[Any, SumCache]]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False, repr=False)
class HeldStack:
    """What a layer's metadata holds of its stack."""

    stack: Stack
    shown: Any
    """The layer's data when this was true. Metadata is copied to derived layers, and data can be replaced."""
    frame_dim: int | None
    """The layer's dimension that counts frames; None if every image is a stack of one frame."""
    earlier_sensors: dict[str, Sensor] = field(default_factory=dict)
    """By kind, so that trying another panel loses nothing."""

    def __repr__(self) -> str:
        return repr(self.stack)


def is_stack_layer(layer: Any) -> bool:
    """Whether a layer may hold raw frames: any image but our own results, scenes and views."""
    return isinstance(layer, Image) and not any(key in layer.metadata for key in (SCENE, DERIVED))


def stack_layers(stack: Stack, *, name: str | None = None) -> list[LayerData]:
    """The ground truth, hidden, if there is one; and then the frames."""
    name = name or stack.name or "stack"
    axes = [axis for axis in stack.axes if axis.name != COLOUR]
    frame, leading = len(stack.shape) - 3, len(axes) - 2
    shown = rearranged(stack.data, [frame, *range(leading), frame + 1, frame + 2, *range(leading, frame)])
    low, high = _reading_limits(stack)
    # Linear readings look too dark on a screen, unlike a JPEG's.
    linear = (
        stack.sensor.kind == "camera" and getattr(stack.sensor, "linear", None) is not False and high > 16
    )
    keywords: dict[str, Any] = {
        "name": name,
        "rgb": stack.colour,
        "contrast_limits": (low, high),
        "gamma": 0.5 if linear else 1.0,
        **world_geometry([Axis(name="frame"), *axes]),
    }
    if looks_like_a_scene(stack):
        keywords |= log_keywords(shown, rgb=stack.colour)
    keywords.setdefault("metadata", {})[STACK] = HeldStack(stack, shown, 0)
    layers: list[LayerData] = [(shown, keywords, "image")]
    if stack.truth is not None:
        truth = channels_last(stack.truth) if stack.colour else stack.truth
        geometry = world_geometry([*axes[:-2], *(axis.binned(stack.sensor.jots) for axis in axes[-2:])])
        layers.insert(0, scene_layer(truth, f"{name} truth", rgb=stack.colour, visible=False, **geometry))
    return layers


def looks_like_a_scene(stack: Stack) -> bool:
    """A lone floating-point image, of which nothing else is known, is more likely flux than a frame."""
    unknown = not stack.kind_known and stack.exposures[0].time_s is None
    return unknown and stack.shape[-3] == 1 and stack.source.dtype.kind == "f"


def _reading_limits(stack: Stack) -> tuple[float, float]:
    """The range of a small stack, or of three frames where the sliders start."""
    count, index = stack.shape[-3], tuple((size - 1) // 2 for size in stack.leading_shape)
    if stack.lazy or stack.source.size > _SMALL_STACK:
        blocks = [stack.source.read(index, frame, frame + 1) for frame in {0, count // 2, count - 1}]
    else:
        blocks = [stack.data]
    low, high = 0.0, 0.0
    for values in blocks:
        values = values[np.isfinite(values)] if values.dtype.kind == "f" else values
        low, high = min(low, float(values.min(initial=0))), max(high, float(values.max(initial=0)))
    return low, high if high > low else low + 1


def add_stack(viewer: Any, stack: Stack, *, name: str | None = None) -> Any:
    """Add a stack's layers, and return the one that holds the frames."""
    for data, keywords, _ in stack_layers(stack, name=name):
        layer = viewer.add_image(data, **keywords)
        start_toning(layer)
    put_forward(viewer, layer)
    return layer


def put_forward(viewer: Any, layer: Any) -> None:
    """Fill the canvas with a new layer. New frames also hide older results, which would show round them."""
    for other in viewer.layers:
        if DERIVED in other.metadata and is_stack_layer(layer):
            other.visible = False
    fit_view(viewer, [layer])


def truth_of(viewer: Any, layer: Any) -> Any:
    """The layer that holds the ground truth of a simulated stack, if it is open."""
    truth = held_by(layer).stack.truth
    scenes = [other for other in viewer.layers if truth is not None and SCENE in other.metadata]
    return next(
        (s for s in scenes if isinstance(s.data, np.ndarray) and np.may_share_memory(s.data, truth)), None
    )


def held_by(layer: Any) -> HeldStack:
    """What is known of a layer's frames, worked out afresh if its data has changed."""
    held = layer.metadata.get(STACK)
    for known in (held, _unedited.get(layer)):
        if isinstance(known, HeldStack) and known.shown is layer.data:
            return known
    if isinstance(held, HeldStack) and tuple(held.shown.shape) == tuple(layer.data.shape):
        old = held.stack
        stack = _read_layer(layer, held.frame_dim).replace(sensor=old.stated_sensor, exposures=old.exposures)
        held = replace(held, stack=stack, shown=layer.data)
    else:
        frame_dim = layer.ndim - 3 if layer.ndim > 2 else None
        held = HeldStack(_read_layer(layer, frame_dim), layer.data, frame_dim)
    _unedited[layer] = held
    return held


def stack_of(layer: Any) -> Stack:
    """Any image layer as a stack, with the sensor and exposures that the user last gave it in any panel."""
    layer = getattr(layer, "__wrapped__", layer)
    if not isinstance(layer, Image):
        raise HdrSenseError(
            "No image layer is chosen. Open your frames, or a sample from File ▸ Open Sample."
        )
    held = held_by(layer)
    dims = iter(_image_dims(layer, held.frame_dim))
    axes = tuple(
        axis if axis.name == COLOUR else placed_like(layer, next(dims), axis) for axis in held.stack.axes
    )
    return held.stack if axes == held.stack.axes else held.stack.replace(axes=axes)


def likely_kind(layer: Any) -> str:
    """The kind of sensor that a layer is known to come from; failing that, QIS for frames of 0 and 1."""
    stack = stack_of(layer)
    one_bit = tuple(layer.contrast_limits_range) == (0, 1) and stack.source.dtype.kind in "biu"
    return "qis" if one_bit and not stack.kind_known and stack.shape[-3] > 1 else stack.sensor.kind


def set_stack(layer: Any, stack: Stack) -> None:
    """Remember an edited sensor and exposures for a layer. This sends the layer's `metadata` event."""
    held = held_by(layer)
    earlier = {
        **held.earlier_sensors,
        **({held.stack.sensor.kind: held.stack.sensor} if held.stack.kind_known else {}),
    }
    layer.metadata = {**layer.metadata, STACK: replace(held, stack=stack, earlier_sensors=earlier)}


def set_frame_dim(layer: Any, frame_dim: int | None) -> None:
    """Count frames along another of the layer's dimensions. The exposures stay if they still fit."""
    held = held_by(layer)
    old, stack = held.stack, _read_layer(layer, frame_dim)
    stack = stack.replace(
        sensor=old.stated_sensor,
        exposures=old.exposures if old.shape[-3] == stack.shape[-3] else None,
        paths=old.paths,
    )
    layer.metadata = {**layer.metadata, STACK: replace(held, stack=stack, frame_dim=frame_dim)}


def sums_of(layer: Any) -> "SumCache":
    """The layer's per-exposure sums, shared by all panels so that its frames are read only once."""
    from ...pipeline.sum_cache import SumCache

    data = held_by(layer).stack.data
    if layer not in _sums or _sums[layer][0] is not data:
        _sums[layer] = (data, SumCache())
    return _sums[layer][1]


def frame_position(viewer: Any, layer: Any) -> tuple[Index, int]:
    """What the sliders show of a stack: the index along its leading axes, colour aside, and the frame."""
    at, frame_dim = position_in(viewer, layer), held_by(layer).frame_dim
    return tuple(at[dim] for dim in _image_dims(layer, frame_dim)[:-2]), 0 if frame_dim is None else at[
        frame_dim
    ]


def _image_dims(layer: Any, frame_dim: int | None) -> list[int]:
    return [dim for dim in range(layer.ndim) if dim != frame_dim]


def _read_layer(layer: Any, frame_dim: int | None) -> Stack:
    data, dims = full_size(layer), _image_dims(layer, frame_dim)
    axes = [placed_like(layer, dim, Axis(name=_axis_name(layer, dim, dims))) for dim in dims]
    if frame_dim is None or (layer.rgb and data.shape[-1] == 4):
        import dask.array as da

        data = data if isinstance(data, np.ndarray | da.Array) else da.from_array(data, name=False)
        data = data[..., :3] if layer.rgb else data
    if frame_dim is None:
        data, frame_dim = data[..., None], len(data.shape)
    order = (*dims[:-2], *[layer.ndim] * layer.rgb, frame_dim, *dims[-2:])
    if layer.rgb:
        axes.insert(-2, Axis(name=COLOUR))
    in_order = isinstance(data, np.ndarray) or list(order) == sorted(order)
    path = layer.source.path
    return Stack(
        rearranged(data, order) if in_order else ArrayFrames(data, order),
        axes=axes,
        name=layer.name,
        paths=[Path(path)] if path else [],
    )


def _axis_name(layer: Any, dim: int, dims: list[int]) -> str:
    label = str(layer.axis_labels[dim])
    if label.removeprefix("axis ").lstrip("-").isdigit() or label == COLOUR:
        return {dims[-1]: "x", dims[-2]: "y"}.get(dim, f"axis {dim}")
    return label
