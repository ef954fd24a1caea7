"""`--heal`: comparing the ledger with an index, and forgetting what the index lacks.

docs/healing.md explains the method. This module is light, since every poll imports it.
"""

from typing import NamedTuple

from ..audit.index_address import IndexAddress
from ..errors import UsageError
from ..times import DAY, Moment


class Watch(NamedTuple):
    """Which index to check, and how, as the options say it."""

    heal: IndexAddress
    heal_interval: float = 3600
    heal_since: Moment = Moment(7 * DAY, relative=True)
    id_field: str | None = None
    against_credentials_file: str | None = None
    ca_file: str | None = None


def refuse_with_archive(heal: IndexAddress | None, archive: str | None) -> None:
    if heal and archive:
        raise UsageError(
            "--heal and --archive cannot be combined: healing sends events again, and the archive "
            "holds each only once. Leave --heal out, or use --forward or an adapter."
        )
