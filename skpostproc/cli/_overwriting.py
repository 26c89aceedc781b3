"""The check that a slip such as ``--model obs.csv`` or ``--log obs.csv`` damages no file."""

from pathlib import Path


def refuse_other_file(path: Path, flag: str, signature: bytes) -> None:
    """Refuse an existing file that does not begin as the files of ``--model`` or ``--log`` do.

    Those may have any name, so only their content identifies them. A file that is empty, or ends
    within the ``signature``, is taken for a damaged one of ours.
    """
    if path.is_file():
        with path.open("rb") as file:
            if not signature.startswith(file.read(len(signature))):
                raise ValueError(
                    f"{path} is no {flag.lstrip('-')}, and will not be changed: give {flag} "
                    "another name, or remove the file."
                )
