"""The one place where requests for a log's pages are counted, and where a spin is stopped."""

from ..errors import ServiceError
from ..times import Span

MOST_WITHOUT_PROGRESS = 240  # several times what narrowing seven days down to one row takes


class Stalled(ServiceError):
    """RSA answers, but its answers lead nowhere."""


class Budget:
    def __init__(self) -> None:
        self.fruitless = 0  # requests since an event was delivered
        self._without_progress = 0  # and since the reading last moved on

    def spend(self, span: Span) -> None:
        if self._without_progress >= MOST_WITHOUT_PROGRESS:
            self.renew()
            raise Stalled(
                f"{MOST_WITHOUT_PROGRESS} requests in a row neither gave a new event nor got past "
                f"{span}: RSA's replies do not fit the ranges asked for. Nothing was skipped. "
                "Run `userevents check --deep` to see how they differ."
            )
        self.fruitless += 1
        self._without_progress += 1

    def note_progress(self) -> None:
        self._without_progress = 0

    def renew(self) -> None:
        """After a delivery, and when a new task begins."""
        self.fruitless = self._without_progress = 0
