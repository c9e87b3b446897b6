"""The Simulate sensor panel."""

from .panel import SimulatePanel

__all__ = ["SimulatePanel"]
