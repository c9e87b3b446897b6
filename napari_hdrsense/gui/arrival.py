"""What happens when a layer from our readers or samples reaches the window: the next step opens by itself."""

import weakref
from pathlib import Path
from typing import Any

import napari

from .layers import results, stacks
from .layers.geometry import LayerData
from .layers.origins import loose_frames
from .navigation import DISPLAY_PANEL, IMPORT_PANEL, open_panel, open_panel_for

_JUST_READ = "hdrsense_just_read"


def announced(layers: list[LayerData]) -> list[LayerData]:
    """The same layers, with the window told to expect them. A reader has no other hold on the viewer."""
    viewer = _current_viewer()
    if viewer is not None:
        for _, keywords, _ in layers:
            keywords["metadata"][_JUST_READ] = True
        viewer.layers.events.inserted.connect(_arrived)
    return layers


def explain_refusal(error: Exception, frame_paths: list[Path]) -> bool:
    """Tell someone who is at the window why a file did not open; False if it is a script that asked.

    Frames go to the import panel, where what was missing can be answered.
    """
    viewer = _current_viewer()
    if viewer is None:
        return False
    from napari.utils.notifications import show_error
    from qtpy.QtCore import QThread

    if not QThread.currentThread().loopLevel():
        return False
    if frame_paths:
        open_panel(viewer, IMPORT_PANEL).load(frame_paths)
    else:
        show_error(str(error))
    return True


def _current_viewer() -> Any:
    viewer = napari.current_viewer()
    return getattr(viewer, "__wrapped__", viewer)


def _arrived(event: Any) -> None:
    from qtpy.QtCore import QTimer

    layer = event.value
    if layer.metadata.pop(_JUST_READ, False):
        results.finish(layer)
        if layer.visible:
            # Later, so that all the layers of one drop are there by then.
            reference = weakref.ref(layer)
            QTimer.singleShot(0, lambda: _lead_on_if_open(reference()))


def _lead_on_if_open(layer: Any) -> None:
    viewer = _current_viewer()
    if viewer is not None and layer is not None and layer in viewer.layers:
        lead_on(viewer, layer)


def lead_on(viewer: Any, layer: Any) -> Any:
    """Select a layer that has just been opened, and open and return the panel for it, if it needs one."""
    viewer.layers.selection.active = layer
    if results.result_of(layer) is not None:
        return None
    if stacks.is_stack_layer(layer):
        # The first frame of a bracket is nearly black or nearly white.
        middle = layer.data_to_world([layer.data.shape[0] // 2, *[0] * (layer.ndim - 1)])
        viewer.dims.set_point(viewer.dims.ndim - layer.ndim, middle[0])
        picture = stacks.looks_like_a_scene(stacks.stack_of(layer)) and len(loose_frames(viewer, layer)) < 2
        if not picture:
            return open_panel_for(viewer, layer)
    panel = open_panel(viewer, DISPLAY_PANEL)
    panel.chooser.choose(layer)
    return panel
