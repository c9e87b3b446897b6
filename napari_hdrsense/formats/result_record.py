"""A result as named images and a record of all the rest, which is how every format stores it."""

import io
import json
import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..model.axes import COLOUR, Axis
from ..model.colour import CHANNEL_NAMES
from ..model.errors import HdrSenseError
from ..model.result import Result
from ..model.settings import Settings
from ..model.work import Work
from .failures import check_holds
from .records import (
    Arrays,
    exposure_from_record,
    model_from_record,
    record_from_exposure,
    record_from_model,
    record_from_sensor,
    sensor_from_record,
)

FORMAT = 1
KEY = "napari-hdrsense"
"""What the record is filed under."""

_BEST_COMPRESSION = 1040


def images_of(result: Result) -> dict[str, Any]:
    """The result's arrays by channel name, in the order in which they are stored."""
    images = {"flux": result.flux, "SNR": result.snr_db, "flags": result.flags}
    if result.sigma is not None:
        images["sigma"] = result.sigma
    for name, values in {**images, **result.maps}.items():
        if values.shape != result.flux.shape or (name in images and name in result.maps):
            raise HdrSenseError(
                f"The result's '{name}' has another shape than its flux, or a name in use. Remove it."
            )
    return images | result.maps


def record_from_result(result: Result) -> tuple[dict[str, Any], bytes]:
    """Everything but the images as plain data, and an NPZ archive of the maps that it names (or no bytes)."""
    from .. import __version__

    arrays = Arrays()
    record = {
        "format": FORMAT,
        "version": __version__,
        "name": result.name,
        "unit": result.unit,
        "shape": [int(size) for size in result.flux.shape],
        "images": {name: np.dtype(values.dtype).name for name, values in images_of(result).items()},
        "maps": list(result.maps),
        "axes": [record_from_model(axis, arrays) for axis in result.axes],
        "settings": record_from_model(Settings(**dict(result.settings)), arrays),
        "sensor": result.sensor and record_from_sensor(result.sensor, arrays),
        "exposures": [record_from_exposure(exposure, arrays, origin=True) for exposure in result.exposures],
        "warnings": list(result.warnings),
        "report": result.report,
        "paths": [str(path) for path in result.paths],
    }
    archive = io.BytesIO()
    if arrays:
        by_stem: dict[str, Any] = {Path(name).stem: values for name, values in arrays.items()}
        np.savez_compressed(archive, **by_stem)
    return json.loads(
        json.dumps(record, default=lambda value: np.asarray(value).tolist())
    ), archive.getvalue()


def checked_record(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """Refuse the record of a later version."""
    if record["format"] > FORMAT:
        raise HdrSenseError(
            f"The result is in format {record['format']}, but this version reads up to format {FORMAT}. "
            "Upgrade napari-hdrsense."
        )
    return record


def result_from_record(record: Mapping[str, Any], archive: bytes, images: Sequence[Any]) -> Result:
    """The inverse of `record_from_result` and `images_of`."""

    def load(name: str) -> np.ndarray:
        with zipfile.ZipFile(io.BytesIO(archive)) as files, files.open(name) as file:
            check_holds(files.getinfo(name).file_size, len(archive), compression=_BEST_COMPRESSION)
            return np.lib.format.read_array(file, allow_pickle=False)

    named = {
        name: values if values.dtype == dtype else values.astype(dtype)
        for (name, dtype), values in zip(record["images"].items(), images, strict=True)
    }
    maps = {name: named.pop(name) for name in record["maps"]}
    return Result(
        flux=named["flux"],
        snr_db=named["SNR"],
        flags=named["flags"],
        sigma=named.get("sigma"),
        maps=maps,
        unit=str(record["unit"]),
        warnings=[str(warning) for warning in record["warnings"]],
        report=dict(record["report"]),
        sensor=record["sensor"] and sensor_from_record(record["sensor"], load),
        exposures=tuple(exposure_from_record(entry, load) for entry in record["exposures"]),
        settings=model_from_record(Settings, record["settings"], load, what="settings"),
        axes=tuple(Axis(**axis) for axis in record["axes"]),
        name=str(record["name"]),
        paths=tuple(Path(path) for path in record["paths"]),
    )


def computed_planes(
    result: Result, indices: Sequence[tuple[Any, ...]], work: Work
) -> Iterator[list[np.ndarray]]:
    """Every image at each index. Lazy images share their upstream work, so they are computed together."""
    images = list(images_of(result).values())
    for done, index in enumerate(indices):
        work.step(done / len(indices), "Writing")
        planes = [image[index] for image in images]
        if not all(isinstance(plane, np.ndarray) for plane in planes):
            import dask

            planes = dask.compute(*planes)
        yield [np.asarray(plane) for plane in planes]


class Grid:
    """How a result's leading axes fold into the time, z and channel axes of OME formats.

    Axes that OME lacks, such as position, go into z if that is free, and else into time. The channels are
    those of the flux, then those of the SNR, and so on.
    """

    def __init__(self, axes: Sequence[Axis], shape: Sequence[int]) -> None:
        self.axes, self.shape = axes, tuple(shape)
        names = [axis.name for axis in axes[:-2]]
        spare = "z" if "time" in names and "z" not in names else "t"
        letters = [{"time": "t", "z": "z", "channel": "c", COLOUR: "c"}.get(name, spare) for name in names]
        self.members = {letter: [i for i, own in enumerate(letters) if own == letter] for letter in "tzc"}
        self.order = [i for members in self.members.values() for i in members]
        self.sizes = {
            letter: math.prod(shape[i] for i in members) for letter, members in self.members.items()
        }

    def axis(self, letter: str) -> Axis | None:
        """The result's axis that an OME axis stands for, if it is just one."""
        if letter in "yx":
            return self.axes["yx".index(letter) - 2]
        return self.axes[self.members[letter][0]] if len(self.members[letter]) == 1 else None

    def folded(self, image: Any) -> Any:
        """An image as ``(t, z, c, y, x)``."""
        return image.transpose(*self.order, -2, -1).reshape(*self.sizes.values(), *self.shape[-2:])

    def unfolded(self, stored: Any, count: int) -> list[Any]:
        """The `count` images in an array ``(t, z, every channel, y, x)``."""
        step, back = self.sizes["c"], np.argsort(self.order).tolist()
        moved = [*(self.shape[i] for i in self.order), *self.shape[-2:]]
        return [
            stored[:, :, i * step : (i + 1) * step].reshape(moved).transpose(*back, -2, -1)
            for i in range(count)
        ]

    def indices(self) -> list[tuple[Any, ...]]:
        """The index of all channels at each time and z, in that order."""
        outer = self.members["t"] + self.members["z"]
        places = (dict(zip(outer, at, strict=True)) for at in np.ndindex(*(self.shape[i] for i in outer)))
        return [tuple(place.get(i, slice(None)) for i in range(len(self.order))) for place in places]

    def channel_names(self, result: Result) -> list[str]:
        """Such as "flux" and "SNR", or "flux DAPI"."""
        labels = [""]
        for i in self.members["c"]:
            own = CHANNEL_NAMES if self.axes[i].name == COLOUR else self.axes[i].labels or ()
            own = own if len(own) == self.shape[i] else tuple(str(n + 1) for n in range(self.shape[i]))
            labels = [f"{label} {part}" for label in labels for part in own]
        return [name + label for name in images_of(result) for label in labels]
