"""The Inspect panel: one tab in each module."""

from .panel import InspectPanel

__all__ = ["InspectPanel"]
