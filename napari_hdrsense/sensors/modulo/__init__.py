"""The modulo camera, whose pixels wrap to zero instead of saturating."""

from .model import ModuloSensor

__all__ = ["ModuloSensor"]
