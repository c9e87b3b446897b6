"""Readers, writers, layers and panels: the only package that imports napari or Qt."""
