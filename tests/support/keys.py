"""Keys in the forms that RSA's console and OpenSSL write."""

import json

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm, RSAAlgorithm

PKCS1 = serialization.PrivateFormat.TraditionalOpenSSL
PKCS8 = serialization.PrivateFormat.PKCS8


def ec_key():
    return ec.generate_private_key(ec.SECP256R1())


def pem(key, form=PKCS8, passphrase=None):
    encryption = (
        serialization.BestAvailableEncryption(passphrase)
        if passphrase
        else serialization.NoEncryption()
    )
    return key.private_bytes(serialization.Encoding.PEM, form, encryption).decode()


def public_pem(key):
    form = serialization.PublicFormat.SubjectPublicKeyInfo
    return key.public_key().public_bytes(serialization.Encoding.PEM, form).decode()


def jwk(key):
    algorithm = ECAlgorithm if hasattr(key, "curve") else RSAAlgorithm
    return json.dumps({**algorithm.to_jwk(key, as_dict=True), "kid": "key-1"})
