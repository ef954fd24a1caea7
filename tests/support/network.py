"""TLS and a proxy, on loopback."""

import select
import socket
import socketserver
import ssl
import threading
from base64 import b64encode
from contextlib import contextmanager, suppress
from functools import cache

import trustme


def server_tls(pki, client_certificates=False):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pki / "server.pem", pki / "server.key")
    if client_certificates:
        context.load_verify_locations(pki / "ca.pem")
        context.verify_mode = ssl.CERT_REQUIRED
    return context


@cache
def _authority():
    ca, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    ca.issue_cert("127.0.0.1", "localhost").configure_cert(context)
    return ca, context


def serve_https(server, ca_file):
    """Each handshake is in its connection's thread, so a stalled one holds up no other."""
    ca, context = _authority()
    ca.cert_pem.write_to_path(ca_file)
    server.socket = context.wrap_socket(server.socket, True, do_handshake_on_connect=False)
    server.scheme = "https"


class _Tunnel(socketserver.StreamRequestHandler):
    def handle(self):
        head = b"".join(iter(self.rfile.readline, b"\r\n")).decode()
        self.server.heads.append(head)
        if self.server.password and b64encode(self.server.password).decode() not in head:
            self.wfile.write(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n")
            return
        if self.server.stalls_first and len(self.server.heads) == 1:
            self.wfile.write(b"HTTP/1.1 200 Connected\r\n\r\n")
            with suppress(OSError):
                self.rfile.read()
            return
        port = int(head.split()[1].rpartition(":")[2])
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as upstream:
            self.wfile.write(b"HTTP/1.1 200 Connected\r\n\r\n")
            other = {self.connection: upstream, upstream: self.connection}
            while data := (ready := select.select(other, [], [])[0][0]).recv(1 << 16):
                other[ready].sendall(data)


@contextmanager
def proxy(password=None, stalls_first=False, tls=None):
    """Gives its address, and the head of each CONNECT that it was sent."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Tunnel) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, True)
        server.daemon_threads, server.heads = True, []
        server.password, server.stalls_first = password, stalls_first
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}", server.heads
        finally:
            server.shutdown()
