"""What only old files and pickles need. Nothing imports this package until one is opened.

Releases 0.1.0 and 0.2.0 stored the graph of their live objects, by class path. Their private
objects are read as inert records, and converted when the public object that holds them is restored.
"""

from ._convert import converted_state
from ._format_1 import read_format_1
from ._paths import is_old_module, old_names
from ._versions import UPGRADES

__all__ = ["UPGRADES", "converted_state", "is_old_module", "old_names", "read_format_1"]
