"""Entries that RSA should never send."""

from fluent_input_userevents.times import format_time

# What is sent in place of some members, and what those become.
ODD = {
    "lone surrogate": (rb'"userId":"a\ud800b\ud83d\ude00"', {"userId": "a\ufffdb😀"}),
    "invalid UTF-8": (b'"userId":"a\xffb\xc3\xa9"', {"userId": "a\ufffdbé"}),
    "invalid member name": (b'"a\xff":1', {"a\ufffd": 1}),
    "not a number": (b'"score":NaN,"huge":1e999', {"score": "NaN", "huge": "1e999"}),
    "wrong type": (b'"userId":{"a":[1]}', {"userId": {"a": [1]}}),
    "wrong kind of flag": (b'"verboseFlag":"yes"', {"verboseFlag": "yes"}),
    "unreadable date": (b'"eventLogDate":"yesterday"', {"eventLogDate": "yesterday"}),
    "impossible date": (b'"eventLogDate":"2027-02-31T00:00:00.000Z"', {}),
    "null date": (b'"eventLogDate":null', {"eventLogDate": None}),
    "ancient date": (b'"eventLogDate":"1970-01-01T00:00:01.000Z"', {}),
    "date before 1970": (b'"eventLogDate":"1969-12-31T23:59:59.999Z"', {}),
    "future date": (b'"eventLogDate":"2999-01-01T00:00:00.000Z"', {}),
    "null id": (b'"eventId":null', {"eventId": None}),
    "empty id": (b'"eventId":""', {"eventId": ""}),
    "wordy id": (b'"eventId":"abc"', {"eventId": "abc"}),
    "enormous id": (b'"eventId":%d' % 10**30, {"eventId": str(10**30)}),
    "large field": (b'"userId":"%b"' % (b"x" * 3_000_000), {"userId": "x" * 3_000_000}),
    "deep nesting": (b'"deep":%b' % (b"[" * 100 + b"]" * 100), {}),
}


def odd_event(at, members, id_=7):
    date = format_time(at).encode()
    return b'{"eventId":%d,"eventLogDate":"%b","odd":true,%b}' % (id_, date, members)
