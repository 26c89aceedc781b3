"""Opens the files and pickles of earlier releases. It is imported only when one is opened.

Releases 0.1.0 and 0.2.0 stored the graph of their live objects, and named each class by its path.
No code of theirs is kept. Instead, an old object is restored in three steps:

1. ``_paths`` says what stands for each old path. A public class is found by its tag in ``_tags``. A
   private class gets an inert stand-in from ``_records``, which only holds attributes.
2. ``_convert`` rebuilds the private helpers that still exist, which ``_helpers`` lists.
3. A converter turns the state of the public object into the current one. ``_states_0_1`` has the
   simple converters. ``_engine`` has those of the adaptive model and the forecaster, which
   ``_adaptive_0_1``, ``_stations_0_2``, ``_fields_0_2`` and ``_forecaster_0_2`` carry out with the
   help of ``_recursions``.

Pickles come in through ``_utils/old_paths.py``, and model files through ``_format_1``. Later
releases store versioned forms, whose upgrades belong in ``_versions``.

Strings and attributes in this package that use old words, such as "miss", "unit" or "nature", are
names in the old files and must not be changed.
"""

from ._convert import converted_state
from ._format_1 import read_format_1
from ._paths import is_old_module, old_names
from ._versions import UPGRADES

__all__ = ["UPGRADES", "converted_state", "is_old_module", "old_names", "read_format_1"]
