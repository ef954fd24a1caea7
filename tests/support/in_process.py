"""Running one of the product's programs in this process, on a given clock."""

import gc
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from unittest import mock

import pytest

from fluent_input_userevents import fluent_exec
from fluent_input_userevents.cli import main, process
from vector_exec import adapter

MAINS = {
    "userevents": main.main,
    "fluent-input-userevents": fluent_exec.main,
    "vector-exec-userevents": adapter.main,
}


def run_in_process(command, clock, env, cwd, stdin=None, stdout=subprocess.PIPE):
    """Return the exit code, stdout and stderr. The arguments mean what they mean to Popen."""
    out = []
    with tempfile.TemporaryFile() as err, ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        stack.enter_context(mock.patch.dict(os.environ, env, clear=True))
        patch.chdir(cwd)
        patch.setattr(sys, "argv", [str(word) for word in command])
        patch.setattr(process, "Clock", lambda: clock)
        stack.enter_context(_process_state_restored(patch))
        if stdout == subprocess.PIPE:
            stdout = stack.enter_context(_pipe_into(out))
        for name, number, file in (("stdin", 0, stdin), ("stdout", 1, stdout), ("stderr", 2, err)):
            stack.enter_context(_redirected(name, number, file))
        try:
            code = MAINS[command[0].name]()
        except SystemExit as exit:  # argparse ends --help and --version this way.
            code = exit.code
        stack.close()
        err.seek(0)
        return code, b"".join(out), err.read()


@contextmanager
def _process_state_restored(patch):
    """A program sets up signals, logging and the garbage collector as if it owned the process."""
    logger = logging.getLogger("fluent_input_userevents")
    loggers = [each for each in logging.root.manager.loggerDict.values() if hasattr(each, "level")]
    levels = {each: each.level for each in loggers if each.name.startswith(logger.name)}
    handlers = {s: signal.getsignal(s) for s in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    patch.setattr(logger, "handlers", [])
    patch.setattr(logging, "raiseExceptions", True)
    patch.setattr(gc, "freeze", lambda: None)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        for handler in logger.handlers:
            handler.close()
        for each, level in levels.items():
            each.setLevel(level)
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def _pipe_into(chunks):
    """Yield the writing end of a pipe whose reader keeps all that it gets."""
    reading, writing = os.pipe()

    def read():
        while chunk := os.read(reading, 1 << 20):
            chunks.append(chunk)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    try:
        yield writing
    finally:
        os.close(writing)
        reader.join()
        os.close(reading)


@contextmanager
def _redirected(name, number, file):
    """Point a standard descriptor, and the stream in `sys` for it, at a file or descriptor."""
    saved = os.dup(number)
    with open(os.devnull, "r+b") as nothing:
        file = nothing if file in (None, subprocess.DEVNULL) else file
        os.dup2(file if isinstance(file, int) else file.fileno(), number)
    mode, errors = ("w", "backslashreplace") if number else ("r", "strict")
    try:
        with (
            open(number, mode, 1, "utf-8", errors, closefd=False) as stream,
            mock.patch.object(sys, name, stream),
        ):
            yield
    finally:
        os.dup2(saved, number)
        os.close(saved)
