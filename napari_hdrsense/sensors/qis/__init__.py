"""Quanta image sensors and SPAD arrays."""

from .model import QisSensor

__all__ = ["QisSensor"]
