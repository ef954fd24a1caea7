"""What to tell the operator when RSA refuses a key."""

from ..errors import CredentialsError
from ..net.replies import Reply
from .credentials import Credentials


def refused_token(reply: Reply, credentials: Credentials, scope: str) -> CredentialsError:
    """RSA has one status for all of these; only the message tells them apart."""
    message = reply.message().lower()
    if "expired" in message:
        cause = "It takes a new token for an expired one: check this host's clock and any proxy."
    elif "access id" in message:
        cause = "It does not know this accessID: the key was deleted, or is another tenant's."
    elif "audience" in message:
        cause = "The key was issued for another URL: generate a new one, and do not edit its URL."
    elif "failed to process" in message:
        cause = (
            "It cannot verify the token: check that --issuer and --url are of the same tenant."
            if credentials.token_url
            else "It cannot verify the signature: the key was regenerated. Use the current file."
        )
    elif credentials.token_url:
        cause = f"The client probably lacks the permission {scope}: grant it in RSA's console."
    else:
        cause = (
            "The key's role probably may not read this log, or the key was revoked: "
            "use a current key with the Help Desk Administrator role."
        )
    return CredentialsError(f"RSA refused a new token with {reply.summary()}. {cause}")


def refused_assertion(reply: Reply, scope: str) -> CredentialsError:
    message = reply.message().lower()
    if "scope" in message:
        cause = f"Grant the client the permission {scope} in RSA's console."
    elif "invalid_client" in message:
        cause = "Check --client-id, and that this key is the one registered for that client."
    else:
        cause = (
            f"Check that the client has the permission {scope}, that --issuer is the auth "
            "host's URL, and that --client-id and the key belong together."
        )
    return CredentialsError(f"The token endpoint refused the client: {reply.summary()}. {cause}")
