"""The menu of a reconstruction panel's More button."""

from typing import TYPE_CHECKING

from qtpy.QtWidgets import QPushButton

from ...navigation import CALIBRATE_PANEL, DISPLAY_PANEL, INSPECT_PANEL, open_panel
from ...widgets.basics import menu_button

if TYPE_CHECKING:
    from .base import ReconstructPanel


def more_button(panel: "ReconstructPanel") -> QPushButton:
    """The panels that come next, then the ways to keep a run."""
    viewer, saving = panel.viewer, panel.saving

    def look_closer(title: str) -> None:
        panel.views.select_image()
        open_panel(viewer, title)

    def correct_with_darks() -> None:
        open_panel(viewer, CALIBRATE_PANEL).measure_maps_for(panel.editor.layer)

    groups = [
        {
            "Inspect pixels and check the model": lambda: look_closer(INSPECT_PANEL),
            "Adjust the display, or export a picture": lambda: look_closer(DISPLAY_PANEL),
            "Correct with darks or flats": correct_with_darks,
        },
        {
            "Save the stack with its description…": saving.save_stack,
            "Save settings…": saving.save_settings,
            "Load settings…": saving.load_settings,
        },
        {"Copy as Python": saving.copy_python, "Copy as a command": saving.copy_command},
    ]
    button = menu_button("More", "Look closer, keep these settings, or repeat this run elsewhere.")
    menu = button.menu()
    for group in groups:
        menu.addSeparator()
        for title, action in group.items():
            menu.addAction(title).triggered.connect(panel.guarded(action))
    return button
