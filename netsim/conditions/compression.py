"""Lossy encodings of a vector. What `compress` returns is what crosses the wire and is counted."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.wire import Vector

_SCALE_SHIFT = 48  # a quantized vector's scale travels as the top 16 bits of its float64


@dataclass(frozen=True, kw_only=True)
class Compression(ABC):
    """With `feedback`, a link carries what its receiver's copy still lacks, so no error is lost for good."""

    feedback: bool = True

    @abstractmethod
    def compress(self, vector: Vector, rng: np.random.Generator) -> Any: ...

    @abstractmethod
    def expand(self, message: Any, size: int) -> Vector: ...

    @abstractmethod
    def quality(self, size: int) -> float:
        """A typical q in (0, 1] with E|expanded - vector|^2 <= (1 - q)|vector|^2."""


def _scale(vector: Vector) -> float:
    return float(np.abs(vector).max(initial=0.0)) or 1.0


def _from_top_bits(bits: int) -> float:
    return float(np.uint64(bits << _SCALE_SHIFT).view(np.float64))


@dataclass(frozen=True)
class Float32(Compression):
    def compress(self, vector: Vector, rng: np.random.Generator) -> Any:
        return vector.astype(np.float32)

    def expand(self, message: Any, size: int) -> Vector:
        return np.asarray(message, dtype=float)

    def quality(self, size: int) -> float:
        return 1.0


@dataclass(frozen=True)
class Float16(Compression):
    """Half precision, relative to the largest entry so that nothing overflows or vanishes."""

    def compress(self, vector: Vector, rng: np.random.Generator) -> Any:
        scale = _scale(vector)
        return scale, (vector / scale).astype(np.float16)

    def expand(self, message: Any, size: int) -> Vector:
        vector: Vector = message[0] * message[1].astype(float)
        return vector

    def quality(self, size: int) -> float:
        return 1.0


@dataclass(frozen=True)
class Quantize(Compression):
    """Each entry is rounded at random, without bias, to one of 2^bits - 1 levels, zero among them."""

    bits: int = 4

    def __post_init__(self) -> None:
        if self.bits not in range(2, 9):
            raise InputError(f"quantization takes 2 to 8 bits, not {self.bits}")

    @property
    def _steps(self) -> int:
        return (1 << self.bits - 1) - 1  # levels on each side of zero

    def compress(self, vector: Vector, rng: np.random.Generator) -> Any:
        scale = (int(np.float64(_scale(vector)).view(np.uint64)) >> _SCALE_SHIFT) + 1  # rounded up
        levels = np.floor((vector / _from_top_bits(scale) + 1) * self._steps + rng.random(vector.size))
        bits = np.unpackbits(levels.astype(np.uint8)[:, None], axis=1, count=self.bits, bitorder="little")
        return scale, np.packbits(bits)

    def expand(self, message: Any, size: int) -> Vector:
        bits = np.unpackbits(message[1], count=size * self.bits).reshape(size, self.bits)
        levels = np.packbits(bits, axis=1, bitorder="little")[:, 0]
        vector: Vector = _from_top_bits(message[0]) * (levels / self._steps - 1)
        return vector

    def quality(self, size: int) -> float:
        return 1 / (1 + math.log(1 + size) / self._steps**2)  # as for normal entries


@dataclass(frozen=True)
class _Sparsifier(Compression):
    share: float = 0.1

    def __post_init__(self) -> None:
        if not 0 < self.share <= 1:
            raise InputError(f"the share of entries to keep is above 0 and at most 1, not {self.share}")

    def _kept(self, size: int) -> int:
        return math.ceil(self.share * size)

    def quality(self, size: int) -> float:
        return self._kept(size) / size


@dataclass(frozen=True)
class TopK(_Sparsifier):
    """The largest `share` of the entries, as float32 with their positions."""

    def compress(self, vector: Vector, rng: np.random.Generator) -> Any:
        kept = np.argsort(-np.abs(vector), kind="stable")[: self._kept(vector.size)]
        return kept.astype(np.min_scalar_type(vector.size - 1)), vector[kept].astype(np.float32)

    def expand(self, message: Any, size: int) -> Vector:
        vector = np.zeros(size)
        vector[message[0]] = message[1]
        return vector


@dataclass(frozen=True)
class RandomK(_Sparsifier):
    """A random `share` of the entries, as float32 with the seed that gives their positions."""

    def compress(self, vector: Vector, rng: np.random.Generator) -> Any:
        seed = int(rng.integers(2**32))
        return seed, vector[self._positions(seed, vector.size)].astype(np.float32)

    def expand(self, message: Any, size: int) -> Vector:
        vector = np.zeros(size)
        vector[self._positions(message[0], size)] = message[1]
        return vector

    def _positions(self, seed: int, size: int) -> Any:
        return np.random.default_rng(seed).choice(size, self._kept(size), replace=False)
