"""Threads for requests. Unlike an executor's, one that is stuck holds up neither work nor exit."""

import threading
from collections.abc import Callable
from queue import SimpleQueue


class Workers:
    def __init__(self) -> None:
        self._tasks: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._idle = threading.Semaphore(0)

    def run(self, task: Callable[[], None]) -> None:
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._work, daemon=True).start()
        self._tasks.put(task)

    def close(self) -> None:
        self._tasks.put(None)

    def _work(self) -> None:
        while task := self._tasks.get():
            task()
            del task  # and with it, its reply
            self._idle.release()
        self.close()  # passes the word on to the next thread
