"""Random numbers that belong to a case and a margin.

Each number is a hash of the seed, the issue time, the margin's key, the name of a stream
and a counter. No state passes from one draw to the next, so nothing depends on the order
of the rows or margins, on block sizes or on the number of workers.
"""

import copy
import zlib
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .checks import check_count
from .stored import Stored
from .types import Array, Positions, Seed

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def resolve_seed(random_state: Seed) -> int:
    """One integer from ``random_state``; neither it nor the global generator is advanced."""
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(copy.deepcopy(random_state).bytes(8), "little")
    entropy = None if random_state is None else check_count("random_state", random_state, 0)
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])


def mix(x: Array) -> Array:
    """The SplitMix64 finaliser (Steele, Lea and Flood 2014), in place."""
    x ^= x >> np.uint64(30)
    x *= np.uint64(0xBF58476D1CE4E5B9)
    x ^= x >> np.uint64(27)
    x *= np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return x


def _uniform(state: Array, counters: Array) -> Array:
    bits = mix(state[..., None] + (counters.astype(np.uint64) + np.uint64(1)) * _GOLDEN)
    bits >>= np.uint64(12)
    return (bits.view(np.int64) + 0.5) * 2.0**-52  # never 0 or 1


@dataclass(frozen=True, eq=False)
class Draws(Stored, tag="draws"):
    """The random numbers of n cases (``times``) and d margins (``keys``)."""

    seed: int
    times: Array
    keys: Array

    def __getitem__(self, rows: Positions) -> "Draws":
        return Draws(self.seed, self.times[rows], self.keys)

    def _state(self, stream: str) -> Array:
        salt = mix(np.array([self.seed ^ zlib.crc32(stream.encode())], dtype=np.uint64))
        return mix(self.times.astype(np.uint64) * _GOLDEN + salt)

    def uniform(self, stream: str, size: int, where: Array | None = None) -> Array:
        """Uniforms of shape (n, d, size), or only those in the (n, d) mask ``where``."""
        state = mix(self._state(stream)[:, None] + self.keys)
        return _uniform(state if where is None else state[where], np.arange(size))

    def normal(self, stream: str, size: int) -> Array:
        """Standard normals of shape (n, d, size)."""
        return ndtri(self.uniform(stream, size))

    def shared(self, stream: str, size: int) -> Array:
        """Uniforms common to all margins, shape (n, size)."""
        return _uniform(self._state(stream), np.arange(size))

    def pairwise(self, stream: str, cases: Array, counters: Array) -> Array:
        """One uniform for each of ``cases`` with its own counter, common to all margins."""
        return _uniform(self._state(stream)[cases], counters[:, None])[:, 0]
