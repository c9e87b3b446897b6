"""Work that napari does for each layer, left out or put off where nobody would see it.

What these touch is not public. Were it to change, layers would only be slower to come.
"""

import weakref
from contextlib import ExitStack, nullcontext, suppress
from types import SimpleNamespace
from typing import Any

from ..proxies import unwrapped
from .geometry import move_layer
from .multiscale import levels_in


class _ControlsOnDemand(dict[Any, Any]):
    """napari's controls for each layer. Those that were left out are made when it first looks for them."""

    def __init__(self, box: Any) -> None:
        super().__init__(box.widgets)
        self._add = weakref.WeakMethod(box._add)

    def __missing__(self, layer: Any) -> Any:
        if (add := self._add()) is not None:
            add(SimpleNamespace(value=layer))
        return dict(self)[layer]


def insert_unselected(viewer: Any, index: int, layer: Any) -> None:
    """Insert a layer without making and showing its controls, as napari would for each one in turn."""
    layers = unwrapped(viewer).layers
    selects = getattr(layers, "_activate_on_insert", True)
    layers._activate_on_insert = False
    with ExitStack() as stack:
        stack.callback(setattr, layers, "_activate_on_insert", selects)
        with suppress(AttributeError, RuntimeError):
            box = unwrapped(viewer).window._qt_viewer.controls
            box.widgets = _ControlsOnDemand(box)
            stack.enter_context(layers.events.inserted.blocker(box._add))
        layers.insert(index, layer)


def defer_overlays(layer: Any) -> None:
    """Keep a hidden layer's overlays off until it is shown: napari builds those that are on, seen or not."""
    waiting = [overlay for overlay in getattr(layer, "_overlays", {}).values() if overlay.visible]
    if layer.visible or not waiting:
        return

    def show(event: Any) -> None:
        while event.source.visible and waiting:
            waiting.pop().visible = True

    for overlay in waiting:
        overlay.visible = False
    layer.events.visible.connect(show)


def set_data(viewer: Any, layer: Any, data: Any, keywords: dict[str, Any]) -> None:
    """Give a layer new data and its placement. The sliders' ranges are worked out only if they may change."""

    def bounds() -> list[Any]:
        return [levels_in(layer.data)[0].shape, *layer.scale, *layer.translate]

    before, update = bounds(), getattr(unwrapped(viewer), "_on_layers_change", None)
    with nullcontext() if update is None else layer.events.data.blocker(update):
        layer.data = data
    move_layer(layer, keywords)
    if update is not None and bounds() != before:
        with suppress(AttributeError):
            unwrapped(layer)._clear_extent()  # napari keeps that of a hidden layer
        update()
