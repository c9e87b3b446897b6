"""Tone maps and figures, as plain functions of arrays."""
