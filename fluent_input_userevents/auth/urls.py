"""Checks and normalises RSA's URLs, as key files and users write them."""

import ipaddress
import re
from urllib.parse import SplitResult, urlsplit

from ..errors import UsageError

API_PATH = "/AdminInterface/restapi"


def api_url(typed: str) -> str:
    """Return the base of every log's path, ending in `/v1`."""
    parts = _split(typed, "API URL")
    if rsa_role(parts.hostname) == "auth" or re.search(r"/oauth(/token)?$", parts.path):
        raise UsageError(
            f"The API URL {typed} names the auth host, which only issues tokens. Give --url the "
            f"access host: https://{parts.netloc.replace('.auth', '.access', 1)}{API_PATH}"
        )
    path = parts.path.removesuffix("/v1") or API_PATH
    return f"{parts.scheme}://{parts.netloc}{path}/v1"


def token_url(issuer: str) -> str:
    parts = _split(issuer, "issuer URL")
    if rsa_role(parts.hostname) == "access" or API_PATH in parts.path:
        raise UsageError(
            f"The issuer URL {issuer} names the access host. Give --issuer the auth host, "
            "as in https://TENANT.auth.securid.com/oauth"
        )
    path = parts.path.removesuffix("/token") or "/oauth"
    return f"{parts.scheme}://{parts.netloc}{path}/token"


def rsa_role(host: str | None) -> str | None:
    """Return `access` or `auth` if the host is one of RSA's, and otherwise None."""
    match = re.search(r"(?:^|\.)(access|auth)(?:-[a-z0-9]+)?\.securid(?:gov)?\.com$", host or "")
    return match[1] if match else None


def subdomain(url: str) -> str | None:
    """Return the tenant's name in the host. Shared hosts such as `na2.access` have none."""
    host = urlsplit(url).hostname or ""
    labels = host.split(".")
    if rsa_role(host) and len(labels) == 4 and not re.fullmatch(r"na\d", labels[0]):
        return labels[0]
    return None


def _split(typed: str, what: str) -> SplitResult:
    text = typed.strip()
    try:
        parts = urlsplit(text if "://" in text else f"https://{text}")
        usable = parts.scheme in ("http", "https") and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not parts.hostname or not re.fullmatch(r"[!-~]+", text) or "@" in text:
        raise UsageError(f"The {what} {typed!r} is not a URL. Copy it from RSA's console.")
    if parts.scheme == "http" and not is_loopback(parts.hostname):
        raise UsageError(
            f"The {what} {typed} is plain http, which would expose the token. Use https; "
            "http is for loopback only."
        )
    return parts._replace(path=parts.path.rstrip("/"))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
