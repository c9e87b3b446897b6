"""What happens when a layer from our readers or samples reaches the window: the next step opens by itself."""

import weakref
from typing import Any

import napari

from .layers import results, scenes, stacks
from .layers.geometry import LayerData
from .navigation import DISPLAY_PANEL, open_panel, open_panel_for

_JUST_READ = "hdrsense_just_read"


def announced(layers: list[LayerData]) -> list[LayerData]:
    """The same layers, with the window told to expect them. A reader has no other hold on the viewer."""
    viewer = napari.current_viewer()
    if viewer is not None:
        for _, keywords, _ in layers:
            keywords["metadata"][_JUST_READ] = True
        getattr(viewer, "__wrapped__", viewer).layers.events.inserted.connect(_arrived)
    return layers


def _arrived(event: Any) -> None:
    from qtpy.QtCore import QTimer

    layer = event.value
    if layer.metadata.pop(_JUST_READ, False):
        results.finish(layer)
        if layer.visible:
            # Later, so that all the layers of one drop are there by then.
            reference = weakref.ref(layer)
            QTimer.singleShot(0, lambda: _lead_on(reference()))


def _lead_on(layer: Any) -> None:
    viewer = napari.current_viewer()
    viewer = getattr(viewer, "__wrapped__", viewer)
    if viewer is None or layer is None or layer not in viewer.layers:
        return
    if results.result_of(layer) is not None:
        viewer.layers.selection.active = layer
    elif layer is not viewer.layers.selection.active:
        return
    elif stacks.is_stack_layer(layer):
        open_panel_for(viewer, layer)
    elif scenes.SCENE in layer.metadata:
        open_panel(viewer, DISPLAY_PANEL).chooser.choose(layer)
