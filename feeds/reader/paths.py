"""Finds the price files behind a path."""

import glob
import re
from pathlib import Path

from eigentape.engine.errors import InputError, did_you_mean

_SUFFIX = re.compile(
    r"(\.(csv|tsv|txt|prn|parquet|pq|xlsx|xlsm|xls|ods|zip|gz|bz2|xz)){1,2}$", re.IGNORECASE
)


def stem(name: str) -> str:
    return _SUFFIX.sub("", name) or name


def is_price_file(name: str) -> bool:
    notes = stem(name).lower() in ("readme", "license", "licence", "notes")
    return bool(_SUFFIX.search(name)) and not name.startswith((".", "~$")) and not notes


def files_at(path: Path) -> list[Path]:
    try:
        if path.is_file():
            return [path]
        found = path.iterdir() if path.is_dir() else _matching(path)
        files = sorted(file for file in found if is_price_file(file.name) and file.is_file())
        if files:
            return files
        if path.is_dir():
            raise InputError(f"{path}: this folder has no CSV, Excel, Parquet or zip files")
        nearby = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    hint = did_you_mean(path.name, nearby)
    raise InputError(f"{path}: no such file or folder{hint if hint.endswith('?') else ''}")


def _matching(pattern: Path) -> list[Path]:
    """Brackets in a folder that exists are its name, not a pattern."""
    root = next((folder for folder in pattern.parents if folder.is_dir()), Path())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)
    return [root / name for name in names]
