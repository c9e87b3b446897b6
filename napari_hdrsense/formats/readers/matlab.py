"""MATLAB files, old and v7.3, and quanta burst sequences. Only arrays of numbers are ever loaded."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import DecodedArray, StoredArray
from ..failures import check_holds
from ..layout import Layout
from ..recording import Recording, bare_axes
from .datasets import chosen_dataset
from .headerless import SPAD

_DTYPES = {"double": "float64", "single": "float32", "logical": "uint8"}
_DTYPES |= {f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_BEST_COMPRESSION = 1040
_HDF5 = b"\x89HDF"


def read(path: Path, layout: Layout) -> Recording:
    with path.open("rb") as file:
        head = file.read(516)
    if _HDF5 in (head[:4], head[512:]):
        from .hdf5 import read_dataset

        name, (array, variable) = "MAT v7.3", read_dataset(path, layout, reverse=True)
    else:
        name, (array, variable) = "MAT", _read_old(path, layout)
    recording = Recording(name, array, bare_axes(array.shape, layout, matlab=True))
    if variable == "OUTPUT":
        recording.format, recording.sensor = f"Quanta burst {name}", dict(SPAD)
    return recording


def _read_old(path: Path, layout: Layout) -> tuple[StoredArray, str]:
    import scipy.io

    found = {name: (shape, _DTYPES[kind]) for name, shape, kind in scipy.io.whosmat(path) if kind in _DTYPES}
    variable = chosen_dataset({name: shape for name, (shape, _) in found.items()}, layout)
    shape, dtype = found[variable]
    check_holds(math.prod(shape), path.stat().st_size, compression=_BEST_COMPRESSION)
    return DecodedArray(path, shape, dtype, partial(_decode, variable=variable)), variable


def _decode(path: Path, variable: str) -> np.ndarray:
    import scipy.io

    values = scipy.io.loadmat(path, variable_names=[variable])[variable]
    if values.dtype.kind == "c":
        raise ValueError("it holds complex numbers")
    return values
