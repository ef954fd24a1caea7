"""Sets up logging. Each message is one line, safe to show and free of secrets."""

import json
import logging
import sys
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..disk import make_directory, private
from ..errors import UsageError
from ..outputs.address import Address
from ..text import printable
from ..times import SECOND, format_time

TAG = "userevents.log"
LARGEST_FILE = 5 << 20  # bytes; a larger log file is renamed to FILE.1

logger = logging.getLogger(__name__.partition(".")[0])


class Diagnostics(NamedTuple):
    verbose: bool
    log_file: str | None
    log_forward: Address | None


def to_stderr(*, as_json: bool) -> None:
    logging.raiseExceptions = False  # A full disk or a closed stderr must not print a traceback.
    logging.captureWarnings(True)
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter() if as_json else _TextFormatter())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)


def configure(wanted: Diagnostics) -> None:
    if wanted.verbose:
        logger.setLevel(logging.DEBUG)
    if wanted.log_file:
        try:
            logger.addHandler(_FileHandler(Path(wanted.log_file)))
        except OSError as error:
            logger.warning("Cannot write to --log-file: %s.", error.strerror)
    if wanted.log_forward:
        logger.addHandler(_forwarder(wanted.log_forward))


class _FieldsFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> Any:
        return {
            "timestamp": format_time(int(record.created * SECOND)),
            "logger": "userevents",
            "level": record.levelname.lower(),
            "message": printable(super().format(record)),
        }


class _JsonFormatter(_FieldsFormatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(super().format(record))


class _TextFormatter(_FieldsFormatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = super().format(record)
        clear_progress = "\r\x1b[K" if sys.stderr.isatty() else ""
        level = "" if record.levelno == logging.INFO else f"{fields['level']}: "
        return f"{clear_progress}userevents: {level}{fields['message']}"


class _FileHandler(logging.Handler):
    """Opens the file for each line, so that it copes with logrotate and overlapping runs."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.setFormatter(_JsonFormatter())
        self._path = path
        make_directory(path.parent)
        self._append("")

    def emit(self, record: logging.LogRecord) -> None:
        try:
            if self._path.is_file() and self._path.stat().st_size > LARGEST_FILE:
                self._path.replace(f"{self._path}.1")
            self._append(self.format(record) + "\n")
        except OSError:
            self.handleError(record)

    def _append(self, text: str) -> None:
        # Containers often link a log file to /dev/stderr.
        with open(self._path, "a", opener=partial(private, may_be_link=True)) as file:
            file.write(text)


def _forwarder(address: Address) -> logging.Handler:
    from fluent.handler import FluentHandler

    if address.port and ":" in address.host:
        raise UsageError("--log-forward cannot use IPv6. Give an IPv4 host or unix:/PATH.")
    host = address.host if address.port else f"unix://{address.host}"
    handler: logging.Handler = FluentHandler(
        TAG, host, address.port, timeout=1.0, nanosecond_precision=True
    )
    handler.setFormatter(_FieldsFormatter())
    return handler
