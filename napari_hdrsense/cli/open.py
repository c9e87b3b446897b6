"""`hdrsense [PATH]`."""

import importlib.util
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..model.errors import HdrSenseError
from .console import say


def command(
    path: Annotated[Path | None, typer.Argument(help="A stack, a result or an HDR scene.")] = None,
    snapshot: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Save the result and a screenshot there, and quit.")
    ] = None,
) -> None:
    """Open napari on your files, or on a sample that is already reconstructed."""
    if path is not None and not path.exists():
        raise HdrSenseError(
            f"{path} does not exist. Check the name, or see the commands with hdrsense --help."
        )
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise HdrSenseError(
            "There is no display to open napari on. Use hdrsense reconstruct INPUT -o OUT instead."
        )
    if not any(importlib.util.find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5")):
        raise HdrSenseError('The window needs Qt, which is not installed. Run: pip install "napari[pyqt6]"')
    from ..gui.launch import launch

    for written in launch(path, snapshot_dir=snapshot):
        say(f"Wrote {written}")
