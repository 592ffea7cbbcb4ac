"""The errors that robustdask raises on purpose. The command line prints them without a traceback."""

import re
from collections.abc import Iterator
from numbers import Integral


class RobustDaskError(Exception):
    """The base of every error whose message is written for the user.

    It is raised itself when an optional extra is not installed. A full disk, a missing permission, or object
    storage or a database that is out of reach raises ``OSError`` instead.

    Examples
    --------
    >>> import robustdask as rd
    >>> try:
    ...     rd.open_run("absent.zarr")
    ... except rd.RobustDaskError as error:
    ...     print(type(error).__name__)
    StoreError
    """


class InputError(RobustDaskError, ValueError):
    """The data or an option cannot be used as given. It is also a ``ValueError``."""


class OutputExistsError(RobustDaskError, FileExistsError):
    """An output exists, and ``overwrite`` was not given. It is also a ``FileExistsError``."""


class StoreError(RobustDaskError):
    """A store or run is missing, unfinished, damaged, in use or of an unknown format."""


class BusyError(StoreError):
    """Another process is writing the store or run, or has taken it over. The same call may succeed later.

    It is also a ``StoreError``.
    """


class ClusterError(RobustDaskError):
    """The Dask cluster cannot be reached, was lost, or does not match this process.

    A cluster does not match if it runs another release of robustdask, or if its workers cannot see the store.
    """


class StorageError(OSError):
    """Storage failed or is out of reach. This does not mean that what is stored there is damaged."""


class StorageDeniedError(StorageError, PermissionError):
    """Remote storage refused the credentials, or what was asked with them."""


class FeedWarning(UserWarning):
    """An update's file does not look like the store's recent days. It is a ``UserWarning``.

    With ``strict=True``, ``robustdask.update`` refuses such a file instead of warning.

    Parameters
    ----------
    kind : str
        The check that the file failed, such as "wrong_unit" or "absent_accounts". It is kept as the attribute
        ``kind``.
    message : str
        What was found, in words.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.simulate(50, 200)["balance"]
    >>> run = rd.detect(balances[:, :-1], out="run.zarr")
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=rd.FeedWarning):
    ...     [warning.kind for warning in rd.update(run, balances[:, -1:] * 100).warnings]
    ['wrong_unit']
    """

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(kind, message)
        self.kind = kind

    def __str__(self) -> str:
        return str(self.args[1])


def check_count(name: str, value: object, least: int, most: int | None = None) -> None:
    """Raise InputError unless ``value`` is a whole number within the limits."""
    count = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if count is None or count < least or (most is not None and count > most):
        limits = f", {least} or more" if most is None else f" from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number{limits}, not {value!r}.")


def contexts_of(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error, then the one that was being handled when it was raised, and so on."""
    while error is not None:
        yield error
        error = error.__context__


def storage_failure_behind(error: BaseException) -> StorageError | None:
    """The failure of the storage that led to an error, if one did."""
    return next((cause for cause in contexts_of(error) if isinstance(cause, StorageError)), None)


def redact_urls(message: str) -> str:
    """A message without the passwords and signatures of the URLs in it."""
    return re.sub(r"(://[^\s\"'?]*)\?\w+=[^\s\"']*", r"\1", re.sub(r"(?<=://)[^\s\"']*@", "", message))
