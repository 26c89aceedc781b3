"""Saving a model and opening it again."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..._utils import TooNew, atomic, legacy
from . import _envelope
from ._codec import Refusal
from ._graph import decode, encode


def save(model: object, path: str | os.PathLike[str], *, trusted: Collection[str] = ()) -> None:
    """Write a model to one file, with a format version and a checksum, and without pickle.

    The file is replaced whole or not at all, even if the process is killed. The same model gives
    the same bytes. See :doc:`/model_format`.

    Parameters
    ----------
    model : estimator
        Any of skpostproc's, a subclass of its base classes, or a ``Pipeline`` of them, fitted or
        not. An estimator of another library inside it needs the extra ``skops``.
    path : str or path
        The file to write.
    trusted : list of str, optional
        The full names of foreign types to allow, beyond those that skops trusts.
        :func:`load` needs the same list.

    Raises
    ------
    ValueError
        If a part of the model cannot be stored. An existing file stays as it is.

    See Also
    --------
    load : Open the file.

    Examples
    --------
    >>> import tempfile
    >>> import skpostproc as sk
    >>> X, y = sk.datasets.make_ensemble(40, 2, 5, random_state=0)
    >>> model = sk.EMOSRegressor().fit(X, y)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sk.save(model, f"{folder}/emos.model")
    ...     restored = sk.load(f"{folder}/emos.model")
    >>> restored.predict(X).equals(model.predict(X))
    True
    """
    if isinstance(model, str | os.PathLike):
        raise TypeError("The model comes first, and then the file: save(model, path).")
    try:
        graph, arrays = encode(model, _names(trusted))
    except Refusal as error:
        raise ValueError(f"Cannot save the model to {path}. {error}") from error
    with atomic(path) as temporary, temporary.open("wb") as file:
        _envelope.write(file, graph, arrays)


def load(path: str | os.PathLike[str], *, trusted: Collection[str] = ()) -> Any:
    """Open a model that :func:`save` wrote, in this release or an earlier one.

    It runs no code from the file. Classes of your own must be imported or defined beforehand.

    Parameters
    ----------
    path : str or path
        The file to read.
    trusted : list of str, optional
        The full names of foreign types to allow, beyond those that skops trusts. skops imports
        these, so name only what you would run yourself.

    Returns
    -------
    estimator
        The model, ready to predict and to go on learning.

    Raises
    ------
    ValueError
        If the file is damaged, from a newer release or no model, or needs a class that is
        neither defined nor trusted.

    See Also
    --------
    save : Write the file.
    """
    names = _names(trusted)
    if Path(path).is_dir():
        raise ValueError(f"Cannot open the model {path}. It is a folder: name the model's file.")
    with open(path, "rb") as file:
        try:
            version, graph, data = _envelope.read(file)
            if version == 1:
                return legacy().read_format_1(graph, data, names)
            return decode(graph, data, names)
        except (Refusal, TooNew) as error:
            raise ValueError(f"Cannot open the model {path}. {error}") from None
        except ImportError as error:
            raise ImportError(f"Cannot open the model {path}. {error}") from error
        except MemoryError as error:
            raise MemoryError(
                f"Cannot open the model {path}: memory ran out. Free some, or raise the limit."
            ) from error
        # A library may raise anything on contents that make no sense.
        except Exception as error:
            raise ValueError(
                f"Cannot open the model {path}. It is damaged, or its contents cannot be rebuilt "
                f"here ({type(error).__name__}: {error}). {_envelope.RESTORE}"
            ) from error


def _names(trusted: Collection[str]) -> list[str]:
    names = [trusted] if isinstance(trusted, str) else trusted
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"trusted must list full names, such as 'module.Class'; got {trusted!r}.")
    return list(names)
