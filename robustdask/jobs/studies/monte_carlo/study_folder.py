"""A study's folder: its design, and one checksummed file for each replication."""

import json
import re
import zlib
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from robustdask.errors import OutputExistsError, StoreError
from robustdask.jobs.studies.monte_carlo.replication import Design, Ranks
from robustdask.store import disk, folder, header_json
from robustdask.store.headers import StudyHeader


def open_or_create(path: Path, design: Design) -> dict[int, Ranks]:
    """The replications that a study's folder holds. A new or empty folder becomes a study's."""
    if not (path / "study.json").exists():
        if not folder.is_vacant(path):
            raise OutputExistsError(f"{path} already exists and is not a study. Choose another path.")
        _write(path / "study.json", header_json.encode(StudyHeader(**asdict(design))))
    header = header_json.decode(_read(path / "study.json"), StudyHeader, path)
    stored_design = {name: getattr(header, name) for name in asdict(design)}
    if stored_design != asdict(design):
        raise OutputExistsError(
            f"{path} holds a study with {stored_design}, not {asdict(design)}. Choose another path."
        )
    names = (re.fullmatch(r"(\d+)\.json", name) for name in disk.files_under(path / "replications"))
    indices = [int(name[1]) for name in names if name]
    return {index: read_ranks(path, index) for index in indices}


def read_ranks(path: Path, index: int) -> Ranks:
    """The rows that were saved for one replication, if any."""
    file = _file(path, index)
    if not file.is_file():
        return {}
    stored = _read(file)
    if stored.get("crc32") != _checksum(stored.get("ranks")):
        raise StoreError(f"{file} is damaged: it fails its checksum. Delete it and run again.")
    return stored["ranks"]


def write_ranks(path: Path, index: int, ranks: Ranks) -> None:
    """Replace one replication's rows."""
    _write(_file(path, index), {"ranks": ranks, "crc32": _checksum(ranks)})


def _file(path: Path, index: int) -> Path:
    return path / "replications" / f"{index}.json"


def _checksum(ranks: Any) -> int:
    return zlib.crc32(json.dumps(ranks).encode())


def _read(file: Path) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(content := json.loads(file.read_bytes()), dict):
            return content
    advice = "Choose another path" if file.name == "study.json" else "Delete it and run again"
    raise StoreError(f"{file} is damaged: it is not a JSON object. {advice}.")


def _write(file: Path, content: Any) -> None:
    disk.write(file, json.dumps(content, separators=(",", ":")).encode())
