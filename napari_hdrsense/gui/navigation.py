"""Opening one panel from another, or from a reader."""

from typing import Any

from .docking import PLUGIN
from .layers.held_stacks import likely_kind

IMPORT_PANEL = "Import stack"
CALIBRATE_PANEL = "Calibrate sensor"
PLAN_PANEL = "Plan capture"
SIMULATE_PANEL = "Simulate sensor"
DISPLAY_PANEL = "HDR display"
INSPECT_PANEL = "Inspect"
PANEL_FOR_KIND = {
    "qis": "QIS merge",
    "modulo": "Modulo unwrap",
    "camera": "ISO-aware merge",
    "threshold": "Threshold recovery (ADMM)",
}


def open_panel(viewer: Any, title: str) -> Any:
    """Bring the panel with this title in the Plugins menu to the front, and return it."""
    dock, panel = viewer.window.add_plugin_dock_widget(PLUGIN, title)
    dock.show()
    dock.raise_()
    return panel


def open_panel_for(viewer: Any, layer: Any, kind: str | None = None) -> Any:
    """Open the panel that reconstructs this layer of frames, with the layer chosen."""
    panel = open_panel(viewer, PANEL_FOR_KIND[kind or likely_kind(layer)])
    panel.chooser.choose(layer)
    return panel
