"""`userevents check` tries each thing that set-up can get wrong. It delivers nothing."""

import errno
import os
import shlex
import shutil
import stat
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from urllib.parse import urlsplit

from ..auth.credentials import Access, load_credentials, read_key_file
from ..auth.signing import Signer
from ..checkpoint.checkpoint import ROOM
from ..checkpoint.destinations import destinations_of
from ..checkpoint.files import (
    checkpoint_paths,
    explained,
    open_checkpoint,
    scratch_checkpoint,
    unwritable,
)
from ..checkpoint.state import Target
from ..checkpoint.storage import Storage, logs_in, refuse_other_tenants
from ..checkpoint.tenant import Tenant
from ..cli.arguments import Arguments
from ..cli.process import show
from ..clock import Lifetime
from ..disk import is_root, lock, refuse_planted_links, sync
from ..errors import CheckpointError, Error, OutputError, ServiceError, UsageError
from ..net.proxies import proxy_for
from ..net.server_clock import TOLERATED_SKEW
from ..outputs.forward_connection import Connection
from ..outputs.route import Route, receiver_of
from ..rsa.fetcher import FIRST_TIMEOUT
from ..rsa.logs import Log
from ..rsa.session import Session
from ..rsa.source import Source
from ..run.identity import claim
from ..text import printable
from ..times import DAY, HOUR, Span
from .archive.owner import check_owner
from .assumptions import command as check_deep
from .heal.connection import HealOptions
from .index.client import NoIndex


class Advice(str):
    """A step passed, with something that the operator should know."""


def run(arguments: Arguments, lifetime: Lifetime) -> int:
    if arguments.get("deep"):
        return check_deep.run(arguments, lifetime)
    if arguments.get("json"):
        raise UsageError("--json needs --deep. The plain check prints only lines.")
    arguments.read(Route).validate()
    lifetime.patience = 1  # A person is waiting, and would rather see the error than retries.
    return Check(arguments, lifetime).run(arguments.get("log"))


class Check:
    def __init__(self, arguments: Arguments, lifetime: Lifetime) -> None:
        self._access = arguments.read(Access)
        self._storage = arguments.read(Storage)
        self._route = arguments.read(Route)
        self._heal_options = arguments.read(HealOptions) if arguments.get("heal") else None
        self._lifetime = lifetime
        self._readable: list[Source] = []
        self._archive_checkpoints: dict[str, Path] = {}  # by log
        self._checkpoint_dir: Path | None = None
        self._code = 0

    def run(self, logs: list[Log]) -> int:
        """Run each step whose prerequisites passed. Return the exit code of the first failure."""
        if self._step("key", self._key) and self._step("URL", self._url):
            if self._step("proxy", self._proxy) and self._step("TLS", self._connect):
                self._step("clock", self._clock)
                for log in logs:
                    if self._step("token", partial(self._token, log)):
                        self._step("permission", partial(self._permission, log))
            self._step("checkpoint", self._checkpoint)
        if self._route.archive:
            self._step("archive", self._archive)
        if self._route.forward or not self._route.archive:
            self._step("forward", self._forward)
        if self._heal_options:
            self._step("heal", partial(self._heal, self._heal_options))
        return self._code

    def _step(self, name: str, step: Callable[[], str]) -> bool:
        self._lifetime.check()
        try:
            text = step()
            verdict = "warn" if isinstance(text, Advice) else "ok"
        except Error as error:
            verdict, text, self._code = "FAIL", str(error), self._code or error.exit_code
        show(f"{verdict:5}{name:11}{printable(text)}")
        return verdict != "FAIL"

    def _key(self) -> str:
        file = read_key_file(path := self._access.key_file)
        kind = "a legacy API key" if file.access_id else "an OAuth client's key"
        text = f"{file.origin} is {kind} ({Signer(file).algorithm})"
        if path and os.name == "posix" and os.stat(path).st_mode & stat.S_IROTH:
            return Advice(f"{text}, but every user can read it. Restrict it with chmod 600.")
        return text

    def _url(self) -> str:
        self._credentials = load_credentials(self._access)
        self._urls = self._credentials.urls
        return " and ".join(self._urls)

    def _proxy(self) -> str:
        proxies = {proxy.url.rpartition("@")[2] for proxy in map(proxy_for, self._urls) if proxy}
        return f"through {', '.join(proxies)}" if proxies else "none; connecting directly"

    def _connect(self) -> str:
        """Connect without a token. Any reply proves the route and certificate, and has a date."""
        self._session = Session(self._access, self._lifetime)
        for url in reversed(self._urls):
            try:
                reply = self._session.transport.exchange(url, time.monotonic() + FIRST_TIMEOUT)
            except ServiceError as error:
                raise ServiceError(
                    f"{error}. Check the URL, the firewall, and HTTPS_PROXY and NO_PROXY."
                ) from None
            self._session.time.note(reply.date())
        if all(url.startswith("http:") for url in self._urls):
            return "connected; plain http, to loopback"
        hosts = dict.fromkeys(urlsplit(url).netloc for url in self._urls)
        return f"connected to {' and '.join(hosts)}; the certificate is trusted"

    def _clock(self) -> str:
        clock = self._session.time
        if abs(clock.latest_skew) > TOLERATED_SKEW:
            return Advice(f"{clock.describe()}. The collector follows RSA's; fix it with NTP.")
        return "agrees with RSA's"

    def _token(self, log: Log) -> str:
        self._source = Source(self._session, log)
        self._source.fetcher.tokens.get(time.monotonic() + FIRST_TIMEOUT)
        if self._credentials.token_url:
            return f"{log.name} log: granted, with the scope {log.scope}"
        return f"{log.name} log: signed with the key"

    def _permission(self, log: Log) -> str:
        source = self._source
        try:
            now = source.now()
            count = source.probe(Span(now - HOUR, now)).total
        except Error as error:
            raise type(error)(f"{log.name} log: {error}") from None
        self._readable.append(source)
        return f"{log.name} log: readable; {count} events in the last hour"

    def _checkpoint(self) -> str:
        tenant = Tenant.of(self._credentials, self._storage.tenant)
        directory = self._checkpoint_dir = self._storage.directory(tenant)
        if not (nearest := _nearest_existing(directory)).is_dir():
            raise CheckpointError(f"{nearest}: Not a directory. Correct --checkpoint-dir.")
        refuse_other_tenants(directory, tenant)
        paths = {log: checkpoint_paths(directory, log) for log in logs_in(directory)}
        files = [path for each in paths.values() for path in each]
        if problem := _cannot_write(directory, *files):
            raise unwritable(directory, problem)
        _try_a_checkpoint(directory)
        sources = {source.log.name: source for source in self._readable}
        archive = os.path.realpath(self._route.archive) if self._route.archive else None
        for log in paths:
            for destination in destinations_of(directory, log):
                with scratch_checkpoint(destination.path) as copy:
                    if log in sources:
                        claim(copy, tenant, sources[log])
                if destination.target == Target("archive", archive or ""):
                    self._archive_checkpoints[log] = destination.path
        text = f"{directory} is writable, and {'is' if files else 'will be'} {tenant.name}'s"
        return self._with_note_for_root(text, directory)

    def _archive(self) -> str:
        directory = Path(self._route.archive or "")
        if problem := _cannot_write(directory):
            raise OutputError(
                f"Cannot write to {directory}: {problem}. Free some space or fix the permissions. "
                "To use another local disk, move the whole folder there."
            )
        for source in self._readable:
            tenant = Tenant.of(self._credentials, self._storage.tenant)
            with scratch_checkpoint(self._archive_checkpoints.get(source.log.name)) as copy:
                check_owner(directory, source, tenant, copy)
        return self._with_note_for_root(f"{directory} is writable", directory)

    def _with_note_for_root(self, text: str, directory: Path) -> str:
        """Root can write anywhere, so add what a collector that runs as another user would meet."""
        if not is_root():
            return text
        nearest, quoted = _nearest_existing(directory), shlex.quote(str(directory))
        fix = "chown -R" if nearest == directory else "install -d -o"
        if not (sign := self._service_file()):
            return (
                f"{text}. It is root's; for a collector that runs as USER, run: {fix} USER {quoted}"
            )
        user = sign.stat()
        needed = [nearest, *_own_files(directory)]
        if not (path := next((each for each in needed if not _may_write(user, each)), None)):
            return text
        repair = f"{fix} {user.st_uid} {quoted}"
        if path.stat().st_uid == user.st_uid:
            repair = f"chmod u+rwX {shlex.quote(str(path))}"
        return Advice(
            f"{text}, but only for root. The owner of {sign} (uid {user.st_uid}) cannot write "
            f"{path} (owner: uid {path.stat().st_uid}). If that is the collector, run: {repair}"
        )

    def _service_file(self) -> Path | None:
        """Return a file or folder whose owner the collector probably runs as, unless it is root."""
        folders = [Path(each) for each in (self._checkpoint_dir, self._route.archive) if each]
        paths = [path for each in folders for path in (_nearest_existing(each), *_own_files(each))]
        paths += [Path(self._access.key_file)] if self._access.key_file else []
        return next((path for path in paths if path.exists() and path.stat().st_uid), None)

    def _forward(self) -> str:
        if not (address := self._route.forward):
            return "not used; events go to stdout"
        receiver = receiver_of(self._route, address)
        try:
            connection = Connection(receiver, self._lifetime)
            connection.expect_silence()
            connection.close()
        except OSError as error:
            raise OutputError(
                f"{address}: {error.strerror or error}. Start the receiver, or check the address "
                "and the TLS and key settings. `userevents config SHIPPER --forward` generates one."
            ) from None
        return f"{address} accepts the connection"

    def _heal(self, options: HealOptions) -> str:
        index = options.connect(self._lifetime, FIRST_TIMEOUT)
        now = self._lifetime.clock.now()
        since = max(options.heal_since.at(now), now - 7 * DAY)  # Older indices are often closed.
        with closing(index.client):
            try:
                index.examine(since)
            except NoIndex as error:  # This is normal until the first event arrives.
                return Advice(error)
        return f"{options.heal} can be searched"


def _nearest_existing(directory: Path) -> Path:
    return next(each for each in (directory, *directory.absolute().parents) if os.path.exists(each))


def _cannot_write(directory: Path, *files: Path) -> str | None:
    nearest = _nearest_existing(directory)
    try:
        for path in (directory, *files):
            refuse_planted_links(path)
        with TemporaryFile(dir=nearest) as file:
            file.write(os.urandom(ROOM))  # A file system may compress zeros to nothing.
            file.flush()
            sync(file.fileno())
            if shutil.disk_usage(nearest).free < ROOM:  # Root may be writing into its reserve.
                return os.strerror(errno.ENOSPC)
            try:
                lock(file.fileno())
            except OSError as error:
                return f"flock is refused ({error.strerror})"
    except OSError as error:
        return error.strerror
    return None if all(os.access(path, os.W_OK) for path in files) else "Permission denied"


def _try_a_checkpoint(directory: Path) -> None:
    """Create one on the same disk, which takes each of SQLite's locks as a collector would."""
    with explained(directory), TemporaryDirectory(dir=_nearest_existing(directory)) as trial:
        try:
            with open_checkpoint(Path(trial, "trial.sqlite")) as checkpoint:
                checkpoint.save()
        except CheckpointError as error:
            message = str(error).replace(os.path.join(trial, "trial.sqlite"), str(directory))
            raise CheckpointError(message) from None


def _own_files(directory: Path) -> list[Path]:
    """Return the files that a collector must write. An archive's old days need only be read."""
    patterns = "*.sqlite*", "*.lock", "*.final", ".*.start", ".*.ids"
    paths = [path for pattern in patterns for path in sorted(directory.glob(pattern))]
    return list(filter(Path.is_file, [*paths, *sorted(directory.glob("*.ndjson"))[-1:]]))


def _may_write(user: os.stat_result, path: Path) -> bool:
    """Judge by the mode, for the owner and the group of the file that `user` describes."""
    found, needed = path.stat(), 0o7 if path.is_dir() else 0o6
    shift = 6 if found.st_uid == user.st_uid else 3 if found.st_gid == user.st_gid != 0 else 0
    return found.st_mode >> shift & needed == needed
