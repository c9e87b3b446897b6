"""What differs from pixel to pixel of one sensor."""

from typing import Any

import numpy as np
from pydantic import ValidationInfo, field_validator

from .errors import HdrSenseError
from .options import Model


class PixelMaps(Model):
    """Calibration maps at image size, each optional.

    A pixel collects ``flat·flux + dark_rate`` per second, in the flux's own unit. `offset_dn` is added to
    the sensor's black level or offset. `defects` marks hot and dead pixels.
    """

    dark_rate: np.ndarray | None = None
    offset_dn: np.ndarray | None = None
    flat: np.ndarray | None = None
    defects: np.ndarray | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _read_map(cls, value: Any, info: ValidationInfo) -> np.ndarray | None:
        if value is None:
            return None
        values = np.asarray(value)
        if values.ndim != 2 or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise HdrSenseError(f"The {info.field_name} map must be a 2-D array of finite numbers.")
        if info.field_name == "flat" and not (values > 0).all():
            raise HdrSenseError("The flat map must be positive. Mark dead pixels in the defects map instead.")
        return values.astype(bool if info.field_name == "defects" else np.float32)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Refuse maps made for another image size."""
        for name, values in self:
            if values is not None and values.shape != shape:
                raise HdrSenseError(
                    f"The {name} map is {values.shape[1]} × {values.shape[0]} pixels but the image is "
                    f"{shape[1]} × {shape[0]}. Use a profile made with this sensor and crop."
                )

    def crop(self, rows: Any, columns: Any) -> "PixelMaps":
        """The maps of one region."""
        return PixelMaps(**{name: values[rows, columns] for name, values in self if values is not None})
