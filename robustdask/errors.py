"""The errors that robustdask raises on purpose. The command line prints them without a traceback."""

import re


class RobustDaskError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(RobustDaskError, ValueError):
    """The data or an option cannot be used as given."""


class OutputExistsError(RobustDaskError, FileExistsError):
    """Writing would replace something that the user did not ask to replace."""


class StoreError(RobustDaskError):
    """A store or run is missing, unfinished, damaged, in use or of an unknown format."""


class BusyError(StoreError):
    """Another process is writing the store or run, or has taken it over."""


class ClusterError(RobustDaskError):
    """The Dask cluster cannot be reached, was lost, or does not match this process."""


def redacted(message: str) -> str:
    """A message without the passwords and signatures of the URLs in it."""
    return re.sub(r"(://[^\s\"'?]*)\?\w+=[^\s\"']*", r"\1", re.sub(r"(?<=://)[^\s\"']*@", "", message))
