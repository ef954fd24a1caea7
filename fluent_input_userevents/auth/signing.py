"""Signs JSON Web Tokens with the private key."""

import base64
from typing import Any

import jwt
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import load_der_private_key
from jwt.algorithms import ECAlgorithm
from jwt.utils import from_base64url_uint

from ..errors import UsageError
from .keyfile import KeyFile

_CURVES = {"secp256r1": "ES256", "secp384r1": "ES384", "secp521r1": "ES512"}


class Signer:
    def __init__(self, file: KeyFile) -> None:
        try:
            self._key = _load(file.key)
        except (ValueError, TypeError, KeyError, UnsupportedAlgorithm, jwt.PyJWTError):
            raise UsageError(
                f"The private key in {file.origin} is damaged. Use the file as RSA issued it."
            ) from None
        if isinstance(self._key, rsa.RSAPrivateKey):
            self.algorithm = "RS256"
        elif file.access_id:
            raise UsageError(f"The accessKey in {file.origin} must be an RSA key, as issued.")
        elif isinstance(self._key, ec.EllipticCurvePrivateKey) and self._key.curve.name in _CURVES:
            self.algorithm = _CURVES[self._key.curve.name]
        else:
            raise UsageError(f"{file.origin} is of a kind that RSA does not take. Use RSA or EC.")

    def sign(self, claims: dict[str, Any], key_id: str | None = None) -> str:
        return jwt.encode(claims, self._key, self.algorithm, {"kid": key_id} if key_id else None)


def _load(key: str | dict[str, str]) -> Any:
    # OpenSSL's own validation tests both primes, which costs more than the rest of an idle poll.
    # The arithmetic below finds any damaged number instead.
    if isinstance(key, str):
        der = base64.b64decode(key, validate=True)
        loaded = load_der_private_key(der, None, unsafe_skip_rsa_key_validation=True)
    elif key["kty"] == "RSA":
        loaded = _rsa_numbers(key).private_key(unsafe_skip_rsa_key_validation=True)
    else:
        return ECAlgorithm.from_jwk(key)
    if isinstance(loaded, rsa.RSAPrivateKey) and not _is_consistent(loaded.private_numbers()):
        raise ValueError
    return loaded


def _rsa_numbers(jwk: dict[str, str]) -> rsa.RSAPrivateNumbers:
    n, e, d = (from_base64url_uint(jwk[name]) for name in "ned")
    if "p" in jwk:
        p, q = (from_base64url_uint(jwk[name]) for name in "pq")
    else:
        p, q = rsa.rsa_recover_prime_factors(n, e, d)
    crt_values = rsa.rsa_crt_dmp1(d, p), rsa.rsa_crt_dmq1(d, q), rsa.rsa_crt_iqmp(p, q)
    return rsa.RSAPrivateNumbers(p, q, d, *crt_values, rsa.RSAPublicNumbers(e, n))


def _is_consistent(key: rsa.RSAPrivateNumbers) -> bool:
    public = key.public_numbers
    return (
        min(key.p, key.q) > 2
        and key.p * key.q == public.n
        and key.iqmp * key.q % key.p == 1
        and all(
            key.d % (prime - 1) == exponent and exponent * public.e % (prime - 1) == 1
            for prime, exponent in ((key.p, key.dmp1), (key.q, key.dmq1))
        )
    )
