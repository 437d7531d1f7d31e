"""Built-in values and NumPy arrays as strict JSON, in a file that is sealed."""

import hashlib
import json
import math
import os
import secrets
from dataclasses import fields, is_dataclass
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np

# What JSON lacks is an object with one of these keys, each with the way to read it.
READERS: dict[str, Any] = {
    "$float": float,
    "$tuple": tuple,
    "$set": set,
    "$dict": dict,
    "$decimal": Decimal,
    "$datetime": datetime.fromisoformat,
    "$date": date.fromisoformat,
    "$time": time.fromisoformat,
    "$timedelta": lambda parts: timedelta(*parts),
    "$timezone": timezone,
    "$scalar": lambda array: array[()],
    "$array": lambda parts: _array(*parts),
}


def encode(value: Any) -> Any:
    """A value in JSON's own types, or else a TypeError."""
    match value:
        case np.datetime64() | np.timedelta64():
            return {"$scalar": encode(np.asarray(value))}
        case np.generic() if (
            value.dtype.kind in "biufU" and value.dtype != np.longdouble
        ):
            return encode(value.item())
        case float() if not math.isfinite(value):
            return {"$float": str(value)}
        case None | int() | float() | str():
            return value
        case list():
            return list(map(encode, value))
        case tuple() | set():
            return {"$set" if type(value) is set else "$tuple": encode(list(value))}
        case dict() if all(type(key) is str and key[:1] != "$" for key in value):
            return {key: encode(each) for key, each in value.items()}
        case dict():
            return {"$dict": encode(list(map(list, value.items())))}
        case np.ndarray() if value.dtype.kind in "biufUOmM":
            flat = value.astype(np.int64) if value.dtype.kind in "mM" else value
            name = "str" if value.dtype.kind == "U" else value.dtype.name
            return {"$array": [name, list(value.shape), encode(flat.ravel().tolist())]}
        case Decimal():
            return {"$decimal": str(value)}
        case date() | time() if type(value) in (date, datetime, time):
            return {f"${type(value).__name__}": value.isoformat()}
        case timedelta():
            return {"$timedelta": [value.days, value.seconds, value.microseconds]}
        case timezone():
            return {"$timezone": encode(value.utcoffset(None))}
    raise TypeError(f"a {type(value).__name__} is not plain data")


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return list(map(decode, value))
    if not isinstance(value, dict):
        return value
    if tag := next((key for key in value if key[:1] == "$"), None):
        return READERS[tag](decode(value[tag]))
    return {key: decode(each) for key, each in value.items()}


def _array(name: str, shape: list[int], values: list[Any]) -> Any:
    dtype = np.dtype(name)
    if dtype.kind not in "biufUOmM" or dtype.itemsize > 8:
        raise TypeError(f"an array cannot be of {name}")
    flat = np.fromiter(values, dtype) if dtype.kind == "O" else np.array(values, dtype)
    return flat.reshape(shape)


def is_a(value: Any, hint: Any) -> bool:
    """Whether a value has the type of an annotation, all the way down."""
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return any(is_a(value, part) for part in parts)
    if kind is Any or not isinstance(kind, type):  # NumPy's aliases are no classes.
        return True
    if not issubclass(type(value), kind):
        return False
    if is_dataclass(kind):
        return all(is_a(getattr(value, f.name), f.type) for f in fields(kind))
    if kind is dict:
        return all(is_a(k, parts[0]) and is_a(v, parts[1]) for k, v in value.items())
    if kind is list or parts[1:] == (...,):
        return all(is_a(each, parts[0]) for each in value)
    return True


def dumps(content: Any, sort: bool = False) -> str:
    return json.dumps(content, separators=(",", ":"), allow_nan=False, sort_keys=sort)


def checksum(content: Any) -> str:
    """Of encoded content, whatever its spacing and the order of its keys."""
    return hashlib.sha256(dumps(content, sort=True).encode()).hexdigest()


def write_whole(path: Any, text: str) -> None:
    """Replace a file in one step, so that a failure leaves the old one as it was."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode & 0o777)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
