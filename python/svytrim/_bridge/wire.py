"""Arrays cross as raw bytes: reticulate 1.28 cannot convert them under NumPy 2."""

from typing import Any

import numpy as np


def unpack(value: Any) -> Any:
    if isinstance(value, dict) and "bytes" in value:
        return np.frombuffer(value["bytes"]).reshape(np.ravel(value["dim"]), order="F")
    if isinstance(value, dict):
        return {key: unpack(item) for key, item in value.items()}
    if isinstance(value, list):
        return [unpack(item) for item in value]
    return value


def pack(value: Any) -> Any:
    """Numbers, logical vectors and character vectors, in nested dicts."""
    if isinstance(value, dict):
        return {key: pack(item) for key, item in value.items()}
    if value is None or isinstance(value, str):
        return value
    array = np.atleast_1d(value)
    if array.dtype.kind not in "fiu" or not array.size:
        return array.tolist()
    return {
        "bytes": bytearray(array.astype(float, copy=False).tobytes("F")),
        "dim": list(array.shape),
    }
