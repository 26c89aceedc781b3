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

#: The increment of the SplitMix64 generator: 2⁶⁴ divided by the golden ratio.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def resolve_seed(random_state: Seed) -> int:
    """Turn ``random_state`` into one integer, without advancing it or NumPy's global generator."""
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(copy.deepcopy(random_state).bytes(8), "little")
    entropy = None if random_state is None else check_count("random_state", random_state, 0)
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])


def mix(x: Array) -> Array:
    """Hash uint64 values in place, with the SplitMix64 finaliser (Steele, Lea and Flood 2014)."""
    x ^= x >> np.uint64(30)
    x *= np.uint64(0xBF58476D1CE4E5B9)
    x ^= x >> np.uint64(27)
    x *= np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return x


def _uniform(state: Array, counters: Array) -> Array:
    """The uniforms (*state.shape, k) at the positions ``counters`` of each state's sequence."""
    bits = mix(state[..., None] + (counters.astype(np.uint64) + np.uint64(1)) * _GOLDEN)
    bits >>= np.uint64(12)
    # The half keeps the result strictly between 0 and 1.
    return (bits.view(np.int64) + 0.5) * 2.0**-52


@dataclass(frozen=True, eq=False)
class Draws(Stored, tag="draws"):
    """The random numbers of n cases and d margins.

    ``times`` (n,) are the issue times of the cases, and ``keys`` (d,) are hashes of the margins'
    labels. Each method takes the name of a ``stream``; streams with different names are
    independent.
    """

    seed: int
    times: Array
    keys: Array

    def __getitem__(self, rows: Positions) -> "Draws":
        return Draws(self.seed, self.times[rows], self.keys)

    def _state(self, stream: str) -> Array:
        """A hash (n,) of the seed, the stream and each issue time."""
        salt = mix(np.array([self.seed ^ zlib.crc32(stream.encode())], dtype=np.uint64))
        return mix(self.times.astype(np.uint64) * _GOLDEN + salt)

    def uniform(self, stream: str, size: int, where: Array | None = None) -> Array:
        """Uniforms of shape (n, d, size), or (k, size) for the k entries of an (n, d) mask."""
        state = mix(self._state(stream)[:, None] + self.keys)
        return _uniform(state if where is None else state[where], np.arange(size))

    def normal(self, stream: str, size: int) -> Array:
        """Standard normals of shape (n, d, size)."""
        return ndtri(self.uniform(stream, size))

    def shared(self, stream: str, size: int) -> Array:
        """Uniforms common to all margins, shape (n, size)."""
        return _uniform(self._state(stream), np.arange(size))

    def pairwise(self, stream: str, cases: Array, counters: Array) -> Array:
        """The entries (k,) of :meth:`shared` in the rows ``cases`` and columns ``counters``."""
        return _uniform(self._state(stream)[cases], counters[:, None])[:, 0]
