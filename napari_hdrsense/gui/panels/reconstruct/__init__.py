"""The base of the four reconstruction panels."""

from .base import ReconstructPanel

__all__ = ["ReconstructPanel"]
