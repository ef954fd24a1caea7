"""The simulated tenant, made to misbehave."""

import gzip
import socket
import struct
import threading
from collections import deque

from fluent_input_userevents.simulator.server import Handler
from fluent_input_userevents.simulator.tenant import Tenant


class FaultyTenant(Tenant):
    def __init__(self, clock):
        super().__init__(clock)
        self.requests = []  # every one, in order
        self.queries = []  # those for a log that were answered with a page
        self.faults = deque()  # for the next requests; None lets one through
        self.fault_for = lambda request: None  # for every request
        self.before_page = lambda query: None
        self.miscount = lambda query, total: total
        self.order = None  # rearranges a whole range before it is paged
        self.released = threading.Event()  # ends every stall

    def select(self, query):
        self.queries.append(query)
        self.before_page(query)
        if self.order:
            total, entries = super().select(query._replace(number=0, size=10**9))
            entries = self.order(query, entries)[query.number * query.size :][: query.size]
        else:
            total, entries = super().select(query)
        return self.miscount(query, total), entries


class FaultyHandler(Handler):
    def respond(self, request):
        tenant = self.server.tenant
        tenant.requests.append(request)
        fault = tenant.faults.popleft() if tenant.faults else tenant.fault_for(request)
        if fault:
            fault(self, request)
        else:
            super().respond(request)


def answer(status, body=b"", **headers):
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return lambda handler, request: handler.reply(status, body, named)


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
    "null array": answer(200, b'{"totalElements":0,"userEventLogExportEntries":null}'),
    "no count": answer(200, b'{"userEventLogExportEntries":[]}'),
    "bare array": answer(200, b"[]"),
    "bad gzip": answer(200, b"not gzip", Content_Encoding="gzip"),
}
SLOW_FAULTS = {
    "stall": stall,
    "trickling body": trickle(b"HTTP/1.1 200 OK\r\nContent-Length: 100000\r\n\r\n{"),
    "trickling headers": trickle(b"HTTP/1.1 200 OK\r\nX-Slow:"),
}
