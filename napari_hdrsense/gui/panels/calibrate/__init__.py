"""The Calibrate sensor panel."""

from .panel import CalibratePanel

__all__ = ["CalibratePanel"]
