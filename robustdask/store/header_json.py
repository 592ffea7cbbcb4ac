"""How a header is stored: as JSON with its kind, its format version and a checksum.

A header is read in three steps. Its checksum is verified, it is migrated one version at a time, and it is
validated against its type. A migration happens in memory, so reading changes nothing; the next commit
stores the present version.
"""

import hashlib
import json
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import msgspec

from robustdask.errors import StoreError
from robustdask.store.schema import FORMAT_VERSIONS

Fields = dict[str, Any]
Migration = Callable[[Fields], Fields]


class Record(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A part of a header. Change one with ``msgspec.structs.replace``."""


class Header(Record, frozen=True, kw_only=True):
    """What a stored thing says about itself. Replacing its header commits a change."""

    kind: ClassVar[str]
    title: ClassVar[str]  # what messages call it
    members: ClassVar[tuple[str, ...]] = ()  # the folders in it that are ours; all else is the user's
    identifying_members: ClassVar[
        tuple[str, ...]
    ] = ()  # the folders that show its kind if the header is damaged
    migrations: ClassVar[dict[int, Migration]] = {}  # from each old version to the next
    first_with_checksum: ClassVar[int] = 2

    complete: bool = True


SomeHeader = TypeVar("SomeHeader", bound=Header)


def checksum(fields: Fields) -> str:
    """A digest of all fields but the checksum, whatever their order and spacing in the file."""
    covered = {name: value for name, value in fields.items() if name != "checksum"}
    return hashlib.sha256(json.dumps(covered, sort_keys=True).encode()).hexdigest()[:32]


def with_checksum(fields: Fields) -> Fields:
    """The fields as JSON gives them back, with their checksum."""
    fields = json.loads(json.dumps(fields))
    return fields | {"checksum": checksum(fields)}


def is_intact(fields: Fields) -> bool:
    """Whether the fields agree with their checksum, if they have one."""
    return "checksum" not in fields or fields["checksum"] == checksum(fields)


def encode(header: Header) -> Fields:
    """A header as JSON values, in the present format."""
    stamp = {"kind": header.kind, "format_version": FORMAT_VERSIONS[header.kind]}
    return with_checksum(stamp | msgspec.to_builtins(header))


def unfinished_header(kind: str) -> Fields:
    """The header of a thing that is being written or deleted, which says only that."""
    return with_checksum({"kind": kind, "format_version": FORMAT_VERSIONS[kind], "complete": False})


def decode(stored: Fields, wanted: type[SomeHeader], place: object) -> SomeHeader:
    """The header in ``stored``, which may have any released format. ``place`` is for messages."""
    version, present = stored.get("format_version"), FORMAT_VERSIONS[wanted.kind]
    if type(version) is not int or version < 1:
        raise damage_error(place, "its header has no format version")
    if version > present:
        raise StoreError(
            f"{place} has format version {version}, and this release reads up to version {present}. "
            "Upgrade robustdask."
        )
    if not is_intact(stored) or ("checksum" not in stored and version >= wanted.first_with_checksum):
        raise damage_error(place, "its header fails its checksum")
    if stored.get("complete") is False:
        raise StoreError(f"{place} is unfinished. Repeat the command that was writing it.")
    fields = {
        name: value for name, value in stored.items() if name not in ("kind", "format_version", "checksum")
    }
    try:
        for old in range(version, present):
            fields = wanted.migrations[old](fields)
        return msgspec.convert(fields, wanted)
    except KeyError as error:
        raise damage_error(place, f"its header lacks {error}") from None
    except (TypeError, ValueError, msgspec.ValidationError) as error:
        raise damage_error(place, f"its header is not valid ({error})") from None


def damage_error(place: object, reason: str) -> StoreError:
    """The error for a header that cannot be trusted."""
    return StoreError(
        f"{place} is damaged: {reason}. Restore it from a backup, or write it again with --overwrite "
        "(overwrite=True)."
    )
