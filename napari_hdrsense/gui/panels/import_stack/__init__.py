"""The *Import stack* panel."""

from .panel import ImportStackPanel

__all__ = ["ImportStackPanel"]
