"""Where events go, as the options say it, and opening that output."""

import logging
import math
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..clock import Lifetime
from ..errors import UsageError
from ..formats import converter
from ..times import may_mean_months, parse_age
from . import Output
from .address import Address

if TYPE_CHECKING:
    from .forward_connection import Receiver
    from .shipper_pipe import Shipper

logger = logging.getLogger(__name__)

LINE_LIMIT = 1_000_000  # bytes with the newline, for shippers that read into a fixed buffer
SHARED_KEY_VARIABLE = "USEREVENTS_FORWARD_SHARED_KEY"
PASSWORD_VARIABLE = "USEREVENTS_FORWARD_PASSWORD"


class Route(NamedTuple):
    format: str = "raw"
    line_limit: int | None = None
    tag: str = "rsa.{log}"
    arrival_time: bool = False
    arrival_hour: bool = False
    forward: Address | None = None
    forward_tls: bool = False
    forward_ca_file: str | None = None
    forward_cert_file: str | None = None
    forward_key_file: str | None = None
    forward_shared_key_file: str | None = None
    forward_user: str | None = None
    forward_password_file: str | None = None
    archive: str | None = None
    archive_compress_after: float = 7 * 24 * 3600
    archive_keep: float | None = None
    tenant: str | None = None  # an archive must know whose it is
    heal: object = None  # the index that --heal names
    exclude_code: tuple[range, ...] | None = None
    omit_field: frozenset[str] | None = None

    def is_stdout(self) -> bool:
        return not (self.forward or self.archive)

    def each(self, *, keeps_stdout: bool = False) -> list["Route"]:
        """Split this into a route for each destination, with the archive's last.

        An adapter `keeps_stdout`: its archive is beside the pipe, and not in place of it.
        """
        if not (self.archive and (self.forward or keeps_stdout)):
            return [self]
        # The archive is the full copy, so nothing is cut, excluded or omitted there.
        archive = Route(
            format=self.format,
            archive=self.archive,
            archive_compress_after=self.archive_compress_after,
            archive_keep=self.archive_keep,
            tenant=self.tenant,
        )
        return [self._replace(archive=None, archive_keep=None), archive]

    def validate(self) -> None:
        """Refuse options that contradict each other. Every command with an output calls this."""
        if self.archive and not self.forward:
            if self.heal:
                raise UsageError(
                    "--heal and --archive cannot be combined without a pipeline, since healing "
                    "resends to that. Add --forward, use an adapter, or leave --heal out."
                )
            if self.exclude_code or self.omit_field:
                raise UsageError(
                    f"--{'exclude-code' if self.exclude_code else 'omit-field'} does not apply to "
                    "the archive, which is the full copy, and this run has no other output. "
                    "Add --forward, use an adapter, or leave the option out."
                )
        if self.archive and re.search("[\udc80-\udcff]", place := os.path.realpath(self.archive)):
            raise UsageError(
                f"The path of --archive is not UTF-8, so it cannot be stored: {place!a}. Rename "
                "that folder. An archive is still recognised after a move."
            )
        if self.archive_keep and not self.archive:
            raise UsageError("--archive-keep needs --archive DIR.")
        for name, value in self._asdict().items():
            if name.startswith("forward_") and value and not self.forward:
                raise UsageError(f"--{name.replace('_', '-')} needs --forward HOST:PORT.")

    def shaping(self) -> dict[str, str]:
        """Return the options that shape the records, as they would be typed, or "" if not given."""
        ends = sorted({(codes[0], codes[-1]) for codes in self.exclude_code or ()})
        is_cut = self.line_limit and self.line_limit < LINE_LIMIT and not self.archive
        options = {
            "format": self.format,
            "omit-field": ",".join(sorted({name.lower() for name in self.omit_field or ()})),
            "exclude-code": ",".join(f"{a}-{b}" if a < b else str(a) for a, b in ends),
            "line-limit": str(self.line_limit) if is_cut else "",
        }
        if self.forward:
            options |= {"tag": self.tag, "arrival-time": "true" if self.arrival_time else ""}
        return options

    def wants_tls(self) -> bool:
        files = self.forward_ca_file, self.forward_cert_file, self.forward_key_file
        return self.forward_tls or any(files)


def parse_keep(text: str) -> float:
    """Read --archive-keep. A value that could be misread deletes nothing, and only warns."""
    age = parse_age(text)
    if may_mean_months(text):
        logger.warning(
            "--archive-keep %s could mean minutes or months, so nothing is deleted. "
            "Write 12mo for months, or 0h12m for minutes.",
            text.strip(),
        )
        return math.inf
    return age


def open_output(
    route: Route, lifetime: Lifetime, *, ascii_only: bool = False, shipper: "Shipper | None" = None
) -> Output:
    """Open the output of a route with one destination. An adapter names its `shipper`."""
    route.validate()
    output = _open(route, lifetime, ascii_only)
    if shipper:
        from .shipper_pipe import for_shipper

        output = for_shipper(output, shipper, lifetime)
    output.options = route.shaping()
    return filtered(output, route)


def filtered(output: Output, route: Route) -> Output:
    """Put an output behind the route's --exclude-code and --omit-field, if it has any."""
    if not (route.exclude_code or route.omit_field):
        return output
    from .filtering import Filter

    return Filter(output, route.exclude_code or (), route.omit_field or frozenset())


def _open(route: Route, lifetime: Lifetime, ascii_only: bool) -> Output:
    convert = converter(route.format, route.omit_field or frozenset())
    if route.forward:
        from .forward import ForwardOutput  # and msgpack, which stdout never needs

        receiver = receiver_of(route, route.forward)
        arrival = route.arrival_time, route.arrival_hour
        return ForwardOutput(receiver, route.tag, convert, lifetime, route.line_limit, *arrival)
    from .lines import LineEncoder, LineOutput
    from .streams import open_stream

    if route.archive:
        from ..tools.archive.output import ArchiveOutput
        from ..tools.archive.retention import Ages

        if route.line_limit:
            logger.info("--line-limit does not apply to the archive, which keeps events whole.")
        encoder = LineEncoder(convert, None)
        ages = Ages(route.archive_compress_after, route.archive_keep)
        return ArchiveOutput(Path(route.archive), encoder, ages, route.tenant)
    stream = open_stream(1, lifetime)
    encoder = LineEncoder(
        convert, route.line_limit, ascii_only=ascii_only, shown=stream.is_terminal
    )
    return LineOutput(stream, encoder)


def receiver_of(route: Route, address: Address) -> "Receiver":
    from ..net.tls import Trust
    from .forward_connection import Receiver, Secret

    files = route.forward_ca_file, route.forward_cert_file, route.forward_key_file
    shared_key = Secret(route.forward_shared_key_file, SHARED_KEY_VARIABLE)
    password = Secret(route.forward_password_file, PASSWORD_VARIABLE)
    tls = Trust(*files) if route.wants_tls() else None
    return Receiver(address, tls, shared_key, route.forward_user or "", password)
