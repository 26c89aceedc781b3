"""Small tools that every other package may import."""

from .checks import (
    MAX_MEMBERS,
    TooFewObservations,
    check_choice,
    check_count,
    check_memory,
    check_number,
    listing,
    memory_limit,
    require,
)
from .draws import Draws, mix, resolve_seed
from .files import atomic
from .lazy import flatten, is_lazy, later
from .notes import PostprocessingWarning, collect, note, summary
from .parallel import Runner, blocks
from .types import Array, Data, Seed
from .version import __version__
from .windows import SupportsRolling, Windows
