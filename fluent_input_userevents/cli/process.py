"""Runs a command as a process: sets up signals and logging, and turns errors into exit codes."""

import gc
import logging
import os
import re
import signal
import sys
from collections.abc import Callable

from ..clock import ChildLifetime, Clock, Lifetime
from ..errors import Error, OutputError, ReaderLeft, Stopped, UsageError, unexpected
from . import diagnostics
from .arguments import Arguments
from .commands import Command

logger = logging.getLogger(__name__)

INCOMPLETE = 1
INTERRUPTED = 130


def run_program(
    program: str,
    command: Command,
    words: list[str],
    run: Callable[[Arguments, Lifetime], int],
    *,
    adapter: bool = False,
    json_diagnostics: bool = False,
) -> int:
    # Events hold no reference cycles, and searching them for some would slow a backlog down.
    gc.set_threshold(50_000)
    diagnostics.to_stderr(as_json=json_diagnostics)
    arguments = None
    try:
        arguments = _read_arguments(program, command, words)
        lifetime = (ChildLifetime if adapter else Lifetime)(Clock(), arguments.get("time_limit"))
        _handle_signals(lifetime, reloads=command.name == "collect")
        try:
            return run(arguments, lifetime)
        except Stopped:
            logger.error("Stopped before the end, so the result is incomplete.")
            return INTERRUPTED if lifetime.stopped() else INCOMPLETE
    except ReaderLeft as error:  # `head` has seen enough, and other Unix tools are quiet then too.
        return error.exit_code
    except Error as error:
        logger.error("%s", error)
        if adapter or (arguments and command.name == "collect"):
            from .failed_start import keep_for_status

            keep_for_status(error, arguments, words, Clock().now(), is_adapter=adapter)
        return error.exit_code
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        logger.debug("Where it happened:", exc_info=True)
        logger.error("%s", unexpected(error))
        return Error.exit_code
    finally:
        gc.freeze()  # The process is ending, so a last garbage collection would be wasted.


def _read_arguments(program: str, command: Command, words: list[str]) -> Arguments:
    try:
        arguments = Arguments(program, command, words)
        if not arguments.get("bin_dir"):  # Its --log-file is on another host.
            diagnostics.configure(arguments.read(diagnostics.Diagnostics))
        arguments.complete()
    except UsageError as error:
        if command.name != "check" or "--deep" not in words:
            raise
        # The output of `check --deep` must be safe to share, and this may quote a host or path.
        named = re.match(r"--[a-z-]+|USEREVENTS_[A-Z_]+", str(error))
        wrong = named[0] if named else "An argument, or the file of --env-file,"
        raise UsageError(f"{wrong} cannot be used. Leave out --deep to see why.") from None
    return arguments


def show(text: str) -> None:
    """Print a command's report in UTF-8, whatever the locale."""
    rest = f"{text}\n".encode(errors="surrogateescape")
    try:
        while rest:
            rest = rest[os.write(1, rest) :]
    except BrokenPipeError:
        raise ReaderLeft from None
    except OSError as error:
        raise OutputError(f"Cannot write to standard output: {error.strerror}.") from None


def _handle_signals(lifetime: Lifetime, *, reloads: bool) -> None:
    def stop(number: int, frame: object) -> None:
        lifetime.stop()
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # A second Ctrl-C ends the process at once.

    def note_hangup(number: int, frame: object) -> None:
        lifetime.hangups += 1

    if sys.platform != "win32" and (reloads or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
        signal.signal(signal.SIGHUP, note_hangup if reloads else stop)
    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
