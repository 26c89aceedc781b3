"""The codec for all other objects. It uses skops, which builds only types that are trusted."""

import io
import json
import zipfile
from collections.abc import Collection
from functools import partial
from pathlib import PurePath
from typing import Any

from ..._utils import require
from ._codec import Codec, Refusal

SCHEMA = "schema.json"


def foreign_codec(trusted: Collection[str]) -> Codec:
    return Codec("skops", partial(_split, trusted), partial(_build, trusted))


def _split(trusted: Collection[str], value: object) -> tuple[Any, ...]:
    if hasattr(value, "best_estimator_") and _holds_ours(value):
        raise Refusal("skops cannot store a search over our estimators. Save its best_estimator_.")
    if getattr(value, "__name__", None) == "<lambda>":
        raise Refusal("A file holds no code. Use a list or a dict in place of the lambda.")
    try:
        skops = require("skops.io", "skops")
    except ImportError as error:
        raise Refusal(f"It is not one of skpostproc's own objects. {error}") from error
    members = _members(skops.dumps(value))
    archive = _archive(members)
    unknown = skops.get_untrusted_types(data=archive)
    # skops writes some objects that it cannot read, which should fail now and not on loading.
    skops.loads(archive, trusted=unknown)
    _check_trust(unknown, trusted, "both save and load")
    return members


def _build(trusted: Collection[str], *members: tuple[str, bytes]) -> Any:
    skops, archive = require("skops.io", "skops"), _archive(members)
    _check_trust(skops.get_untrusted_types(data=archive), trusted, "load")
    return skops.loads(archive, trusted=list(trusted))


def _holds_ours(search: Any) -> bool:
    parts = search.get_params().values()
    return any(type(part).__module__.startswith("skpostproc.") for part in parts)


def _check_trust(unknown: Collection[str], trusted: Collection[str], where: str) -> None:
    if names := sorted(set(unknown) - set(trusted)):
        raise Refusal(
            "It holds types that skops does not trust by default. If you trust them, pass "
            f"trusted={names} to {where}."
        )


def _members(archive: bytes) -> tuple[tuple[str, bytes], ...]:
    """The name and content of each file in skops's archive.

    skops uses memory addresses as ids and names. They are replaced by counts, so that the same
    model gives the same bytes.
    """
    ids: dict[int, int] = {}
    names: dict[str, str] = {}

    def renumber(node: dict[str, Any]) -> dict[str, Any]:
        if isinstance(node.get("__loader__"), str):
            if "__id__" in node:
                node["__id__"] = ids.setdefault(node["__id__"], len(ids) + 1)
            if isinstance(name := node.get("file"), str):
                node["file"] = names.setdefault(name, f"{len(names)}{PurePath(name).suffix}")
        return node

    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        schema = json.dumps(json.loads(files.read(SCHEMA), object_hook=renumber)).encode()
        return (SCHEMA, schema), *((new, files.read(old)) for old, new in names.items())


def _archive(members: Collection[tuple[str, bytes]]) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as files:
        for name, content in members:
            files.writestr(name, content)
    return buffer.getvalue()
