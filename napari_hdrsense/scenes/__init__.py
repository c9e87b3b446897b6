"""Built-in scenes, made in code: the same picture on every call, at any size."""

from .catalogue import SCENES, Scene, scene

__all__ = ["SCENES", "Scene", "scene"]
