"""Small tools that every other package may import."""

from .._imports import legacy
from .._version import __version__
from .checks import (
    MAX_MEMBERS,
    TooFewObservations,
    check_choice,
    check_count,
    check_number,
    has_rows,
    listing,
    require,
)
from .draws import Draws, mix, resolve_seed
from .files import atomic, atomic_folder
from .lazy import flatten, is_lazy, later
from .locks import locked
from .memory import check_memory, memory_limit
from .notes import PostprocessingWarning, collect, fitting, note, note_fallback, summary
from .parallel import Runner, blocks, noted
from .stored import Stored, TooNew, blank, has_tag, restore, stored_form
from .streams import pour
from .text import detected
from .types import Array, ByMargin, Data, Positions, Scale, Seed, T, Upper, Window
from .windows import Windows
