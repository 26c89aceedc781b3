"""Saving and loading models, as one checked file without pickle.

``_graph`` turns a model into a list of nodes and back, with a ``Codec`` (see ``_codec``) for each
type of value. ``_envelope`` writes the nodes and the arrays' bytes, with a checksum. The codecs are
in ``_builtins``, ``_numpy``, ``_pandas`` and ``_libraries``; in ``_classes`` for our own objects;
and in ``_foreign`` for all others. To support another type, add a codec to one of the first four.
``docs/model_format.md`` describes the file.
"""

from ._envelope import SIGNATURE
from ._model import load, save
