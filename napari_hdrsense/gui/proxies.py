"""napari hands plugins its viewer and layers inside proxies."""

from typing import Any


def unwrapped(value: Any) -> Any:
    """The object itself. A proxy would wrap our stacks and results too, as our package is named alike."""
    return getattr(value, "__wrapped__", value)
