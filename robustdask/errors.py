"""The errors that robustdask raises on purpose. The command line prints them without a traceback."""

import re
from collections.abc import Iterator
from numbers import Integral


class RobustDaskError(Exception):
    """Base of every error whose message is written for the user.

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
    """The data or an option cannot be used as given.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.simulate(0)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    robustdask.errors.InputError: ...
    """


class OutputExistsError(RobustDaskError, FileExistsError):
    """Writing would replace something that the user did not ask to replace.

    Examples
    --------
    >>> import robustdask as rd
    >>> balances = rd.ingest(rd.simulate(2, 100), "bank.zarr")
    >>> rd.ingest(balances, "bank.zarr")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    robustdask.errors.OutputExistsError: ...bank.zarr already exists...
    """


class StoreError(RobustDaskError):
    """A store or run is missing, unfinished, damaged, in use or of an unknown format.

    Examples
    --------
    >>> import robustdask as rd
    >>> rd.open_run("absent.zarr")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    robustdask.errors.StoreError: There is no run at ...
    """


class BusyError(StoreError):
    """Another process is writing the store or run, or has taken it over. The same call may succeed later.

    Examples
    --------
    >>> import robustdask as rd
    >>> try:
    ...     run = rd.detect(rd.simulate(20, 200), out="run.zarr")
    ... except rd.BusyError:
    ...     print("Another job has it. Try again later.")
    """


class ClusterError(RobustDaskError):
    """The Dask cluster cannot be reached, was lost, or does not match this process.

    Examples
    --------
    >>> import robustdask as rd
    >>> try:
    ...     run = rd.detect(rd.simulate(20, 200))  # on the active client, if there is one
    ... except rd.ClusterError:
    ...     run = rd.detect(rd.simulate(20, 200), workers=2)
    """


class StorageError(OSError):
    """Storage failed or is out of reach. It says nothing about what is stored there."""


class StorageDeniedError(StorageError, PermissionError):
    """Remote storage refused the credentials, or what was asked with them."""


class FeedWarning(UserWarning):
    """An update's file does not look like the store's recent days. ``kind`` names the check that it failed.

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
    """An error, and those that were being handled when it was raised."""
    while error is not None:
        yield error
        error = error.__context__


def storage_failure_behind(error: BaseException) -> StorageError | None:
    """The failure of the storage that led to an error, if one did."""
    return next((one for one in contexts_of(error) if isinstance(one, StorageError)), None)


def redacted(message: str) -> str:
    """A message without the passwords and signatures of the URLs in it."""
    return re.sub(r"(://[^\s\"'?]*)\?\w+=[^\s\"']*", r"\1", re.sub(r"(?<=://)[^\s\"']*@", "", message))
