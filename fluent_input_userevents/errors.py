"""The errors, one for each exit code. Every message names a cause and a remedy."""


class Error(Exception):
    """The base of every error that this package raises on purpose."""

    exit_code = 70


class UsageError(Error):
    """An option, a key file or a URL is wrong."""

    exit_code = 2


class CredentialsError(Error):
    """RSA refused the key."""

    exit_code = 3


class ServiceError(Error):
    """RSA could not be reached, or its replies could not be used."""

    exit_code = 4


class OutputError(Error):
    """The output did not confirm a batch."""

    exit_code = 5


class ReceiverUnavailable(OutputError):
    """The Forward receiver does not answer. Unlike a closed pipe, it may come back."""


class ReaderLeft(OutputError):
    """The reader of standard output has closed it, as `head` does."""

    def __init__(self) -> None:
        super().__init__(
            "The reader closed standard output. Nothing unread was recorded as delivered."
        )


class CheckpointError(Error):
    """The checkpoint is locked, unwritable, damaged or another tenant's."""

    exit_code = 6


class Stopped(Exception):
    """The run was told to stop, or its time is up. This is not a failure."""


def unexpected(bug: Exception) -> Error:
    return Error(f"Unexpected {bug!r}. Please report it, with the output of -v.")
