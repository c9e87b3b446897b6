"""Reconstruction, simulation, planning, calibration and batches: the steps, put in order."""
