"""Reads IP addresses and networks, as people type them and as servers log them."""

import re
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from ..errors import UsageError

Network = IPv4Network | IPv6Network


def parse_networks(text: str) -> tuple[Network, ...]:
    """Parse a list of addresses and networks. An IPv4-mapped one is returned as IPv4."""
    networks = []
    for word in _words(text) or [text]:
        address, slash, prefix = word.partition("/")
        try:
            network = ip_network(_bare(address) + slash + prefix, strict=False)
        except ValueError:
            raise UsageError(
                f"{word!r} is not an address or a network. Write 203.0.113.7, 203.0.113.0/24 or "
                "2001:db8::/32."
            ) from None
        if isinstance(network, IPv6Network) and (mapped := network.network_address.ipv4_mapped):
            network = IPv4Network((mapped, network.prefixlen - 96))
        networks.append(network)
    return tuple(networks)


@lru_cache(maxsize=1 << 14)
def has_address_in(text: str, networks: tuple[Network, ...]) -> bool:
    """Say whether a logged address is in a network. Behind proxies, the text may list several."""
    for word in _words(text.replace("/", " ")):  # Java writes HOST/ADDRESS.
        with suppress(ValueError):
            address = ip_address(_bare(word))
            mapped = address.ipv4_mapped if isinstance(address, IPv6Address) else None
            if any((mapped or address) in network for network in networks):
                return True
    return False


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


def _bare(address: str) -> str:
    """Remove brackets, a port, a zone, and the zeros that pad an IPv4 address to three digits."""
    address = re.sub(r"^\[(.*)\](:\d+)?$", r"\1", address).partition("%")[0]
    if match := re.fullmatch(r"(.*:)?((?:\d+\.){3}\d+)(:\d+)?", address):
        return (match[1] or "") + re.sub(r"\b0+(?=\d)", "", match[2])
    return address
