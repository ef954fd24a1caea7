"""The survey of a tenant, one log after another."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from ..auth.credentials import KEY_VARIABLE, Access, load_credentials
from ..auth.signing import Signer
from ..clock import Lifetime
from ..errors import UsageError
from ..rsa.logs import Log
from .client import Client
from .failures import SEE_CHECK
from .tour import Outcome, Tour
from .wire import Wire


def survey(access: Access, logs: list[Log], lifetime: Lifetime) -> Iterator[Outcome]:
    if not access.has_key():
        raise UsageError(f"No key was given. Pass --key-file, or set {KEY_VARIABLE}.")
    with _unpublishable("The key cannot be read, or --url, --issuer or --client-id is wrong."):
        credentials = load_credentials(access)
    with _unpublishable("The private key is damaged. Download it again."):
        Signer(credentials.file)
    with _unpublishable("The CA file or the proxy's URL cannot be used."):
        wire = Wire(credentials, access.ca_file, lifetime)
    with closing(wire):
        for log in logs:
            wire.begin_log()
            yield Tour(Client(wire, credentials, log, lifetime)).run()


@contextmanager
def _unpublishable(instead: str) -> Iterator[None]:
    try:
        yield
    except UsageError:
        raise UsageError(f"{instead} {SEE_CHECK}") from None
