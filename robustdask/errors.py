"""The errors that robustdask raises on purpose. The command line prints them without a traceback."""


class RobustDaskError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(RobustDaskError, ValueError):
    """The data or an option cannot be used as given."""


class OutputExistsError(RobustDaskError, FileExistsError):
    """Writing would replace something that the user did not ask to replace."""


class StoreError(RobustDaskError):
    """A store or run is missing, unfinished, damaged, in use or of an unknown format."""
