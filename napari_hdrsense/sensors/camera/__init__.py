"""Ordinary cameras, bracketed in time and ISO."""

from .model import CameraSensor, IsoLevel

__all__ = ["CameraSensor", "IsoLevel"]
