"""The four reconstruction panels. All that they share is in `ReconstructPanel`."""

from .reconstruct import ReconstructPanel


class QisPanel(ReconstructPanel):
    kind = "qis"
    purpose = "Merges the photon counts of a quanta image sensor or SPAD array."


class ModuloPanel(ReconstructPanel):
    kind = "modulo"
    purpose = "Recovers the rollovers of a camera whose pixels wrap to zero when full."


class CameraPanel(ReconstructPanel):
    kind = "camera"
    purpose = "Merges an ordinary camera's bracket, at any mix of times and ISOs."


class ThresholdPanel(ReconstructPanel):
    kind = "threshold"
    purpose = "Recovers the image from jots that read 1 when a threshold is reached."
