"""A method's state as plain values for the wire format, and back to the same bits. Nothing is imported."""

import sys
from collections import deque
from dataclasses import fields, is_dataclass
from functools import reduce
from types import SimpleNamespace
from typing import Any

import numpy as np

from netsim import InputError
from netsim.errors import EncodeError

_CONTAINERS = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}


def flatten(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (bool, int, float, str, bytes):
        return value
    if kind is np.ndarray:  # the memory order decides the order of sums in BLAS, and so the last bits
        return ["transposed", value.T] if np.isfortran(value) else value
    if isinstance(value, np.generic):
        return ["scalar", np.asarray(value)]
    if kind in _CONTAINERS.values():
        return [kind.__name__, [flatten(item) for item in value]]
    if kind is deque:
        return ["deque", flatten(list(value)), value.maxlen]
    if kind is dict:
        return ["dict", flatten(list(value.items()))]
    if kind is SimpleNamespace:
        return ["namespace", flatten(vars(value))]
    if _is_record(kind):
        names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
        return ["record", kind.__module__, kind.__qualname__, {name: flatten(getattr(value, name)) for name in names}]
    raise EncodeError(f"a state cannot be saved with a {kind.__name__} in it")


def rebuild(flat: Any) -> Any:
    if not isinstance(flat, list):
        return flat
    match flat:
        case ["transposed", array]:
            return array.T
        case ["scalar", array]:
            return array[()]
        case ["deque", items, length]:
            return deque(rebuild(items), length)
        case ["dict", items]:
            return dict(rebuild(items))
        case ["namespace", items]:
            return SimpleNamespace(**rebuild(items))
        case ["record", module, name, values]:
            return _record(module, name, {key: rebuild(value) for key, value in values.items()})
        case _:
            return _CONTAINERS[flat[0]](rebuild(item) for item in flat[1])


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and (is_dataclass(kind) or (issubclass(kind, tuple) and hasattr(kind, "_fields")))


def _record(module: str, name: str, values: dict[str, Any]) -> Any:
    kind: Any = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), sys.modules.get(module))
    if not _is_record(kind):
        raise InputError(f"the saved state is a {module}.{name}, which this scenario's method does not define")
    if not is_dataclass(kind):
        return kind(**values)
    record = object.__new__(kind)  # type: ignore[arg-type]
    for key, value in values.items():
        object.__setattr__(record, key, value)
    return record
