"""The simulated tenant, made to misbehave."""

import gzip
import math
import socket
import struct
import threading
from collections import deque
from contextlib import suppress
from email.utils import formatdate
from urllib.parse import parse_qsl, urlsplit

from fluent_input_userevents.net.replies import Reply
from fluent_input_userevents.tools.demo.activity import Store
from fluent_input_userevents.tools.demo.server import Handler
from fluent_input_userevents.tools.demo.simulator import ApiRequest, SimulatedTenant

from .oauth import OAuthAuthority


def _no_fault(request):
    return None


class FaultyTenant(SimulatedTenant):
    def __init__(self, clock):
        super().__init__(clock)
        self.authority = OAuthAuthority(lambda: self.clock.now() / 1000)
        self.requests = []  # every one, in order
        self.queries = []  # those for a log that were answered with a page
        self.faults = deque()  # for the next requests; None lets one through
        self.fault_for = _no_fault  # for every request
        self.before_page = lambda query: None
        self.miscount = lambda query, total: total
        self.order = None  # rearranges a whole range before it is paged
        self.released = threading.Event()  # ends every stall
        self.cap = None  # counts stop here
        self.cap_stops_paging = False
        self.most_served = None  # a range of more events gets 504
        self.bad_rows = set()  # a page that holds one gets 500
        self.bad_rows_fail_counts = False  # and so does any range that holds one
        self.rows_counted = 0  # the sizes of all the ranges asked for
        self._replica, self._stale = Store(), deque()

    def go_stale(self, replies):
        """Each true one of the next replies comes from a copy of the user log as it is now."""
        self._replica.entries, self._stale = self.logs["user"].entries, deque(replies)

    def answer_stale(self, replies):
        """The same for further replies, from the same copy."""
        self._stale.extend(replies)

    def keep_one_stale_reply(self):
        while sum(self._stale) > 1:
            self._stale.pop()

    def behave(self):
        self.faults.clear()
        self._stale.clear()
        self.bad_rows.clear()
        self.cap = self.most_served = None

    def answer(self, request):
        try:
            return super().answer(request)
        except Failure as failure:
            return failure.args[0], b'{"description":"the query failed"}'

    def select(self, query):
        self.queries.append(query)
        self.before_page(query)
        select = super().select
        with suppress(IndexError):
            if self._stale.popleft():
                select = lambda q: self._replica.select(q.start, q.end, q.number * q.size, q.size)  # noqa: E731
        total, entries = select(query)
        self.rows_counted += total
        if self.order or self.bad_rows or self.cap:
            _, rows = select(query._replace(number=0, size=10**9))
            rows = self.order(query, rows) if self.order else rows
            offered = rows[: self.cap] if self.cap_stops_paging else rows
            entries = offered[query.number * query.size :][: query.size]
            touched = rows if self.bad_rows_fail_counts else entries
            if self.bad_rows and any(body in self.bad_rows for _, body in touched):
                raise Failure(500)
        if self.most_served and total > self.most_served:
            raise Failure(504)
        return min(self.miscount(query, total), self.cap or math.inf), entries


class Failure(Exception):
    """The query failed, with this status."""


class FaultyHandler(Handler):
    def respond(self, request):
        tenant = self.server.tenant
        tenant.requests.append(request)
        fault = tenant.faults.popleft() if tenant.faults else tenant.fault_for(request)
        if fault:
            fault(self, request)
        else:
            super().respond(request)


def bypass_http(transport, server):
    """Have a transport call the tenant directly, which costs a fifth of a request over HTTP.

    Faults act on the connection, so while any is set, requests still go over HTTP.
    """
    send, tenant = transport.send, server.tenant

    def send_directly(url, deadline, *, token="", form=None):
        has_faults = tenant.faults or tenant.fault_for is not _no_fault
        if has_faults or form or not url.startswith(f"{server.origin}/"):
            return send(url, deadline, token=token, form=form)
        parts = urlsplit(url)
        request = ApiRequest(server.origin, parts.path, dict(parse_qsl(parts.query)), token)
        tenant.requests.append(request)
        status, body = tenant.answer(request)
        date = formatdate(tenant.clock.now() // 1000, usegmt=True)
        return Reply(url, status, {"Date": date}, body, token)

    transport.send = send_directly


def answer(status, body=b"", **headers):
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return lambda handler, request: handler.reply(status, body, named)


def dated(jump):
    """A good reply, with a Date that is so many milliseconds off."""

    def fault(handler, request):
        tenant = handler.server.tenant
        date = formatdate((tenant.clock.now() + jump) // 1000, usegmt=True)
        handler.reply(*tenant.answer(request), {"Date": date})

    return fault


def reset(handler, request):
    handler.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    handler.close_connection = True
    handler.connection.close()


def cut_body(handler, request):
    status, body = handler.server.tenant.answer(request)
    handler.reply(status, body[: len(body) // 2], {"Content-Length": str(len(body))})
    handler.close_connection = True


def cut_json(handler, request):
    status, body = handler.server.tenant.answer(request)
    handler.reply(status, body[:-2])


def stall(handler, request):
    handler.reply(200, b'{"totalPages":', {"Content-Length": "1000"})
    handler.server.tenant.released.wait(60)
    handler.close_connection = True


def trickle(start):
    def fault(handler, request):
        handler.wfile.write(start)
        while not handler.server.tenant.released.wait(0.02):
            handler.wfile.write(b" ")
        handler.close_connection = True

    return fault


def gzipped(handler, request):
    status, body = handler.server.tenant.answer(request)
    handler.reply(status, gzip.compress(body), {"Content-Encoding": "gzip"})


QUICK_FAULTS = {
    "429": answer(429),
    "429 with a wait": answer(429, Retry_After="2"),
    "500": answer(500, b'{"code":"500","description":"oops"}'),
    "504 as HTML": answer(504, b"<html>Gateway Time-out</html>"),
    "reset": reset,
    "cut body": cut_body,
    "cut JSON": cut_json,
    "HTML with 200": answer(200, b"<html>Down for maintenance</html>"),
    "nothing with 200": answer(200),
    "204": answer(204),
    "no array": answer(200, b'{"totalPages":0,"totalElements":0,"pageSize":200}'),
    "no count": answer(200, b'{"userEventLogExportEntries":[]}'),
    "bare array": answer(200, b"[]"),
    "bad gzip": answer(200, b"not gzip", Content_Encoding="gzip"),
}
SLOW_FAULTS = {
    "stall": stall,
    "trickling body": trickle(b"HTTP/1.1 200 OK\r\nContent-Length: 100000\r\n\r\n{"),
    "trickling headers": trickle(b"HTTP/1.1 200 OK\r\nX-Slow:"),
}
