"""The core: it decides what to ask RSA for, and delivers whatever has not been delivered yet.

RSA's API has no cursor, its ids are random, and an event may appear after later ones. Remembering
the last timestamp would therefore lose events, so the collector remembers every id instead.

The words used here:

ledger          The ids that were delivered, each with its event's time. Whatever RSA holds and
                the ledger lacks is delivered. To send an event again, remove it from the ledger.
position        The time up to which the log has been read.
window          A time range that is read page by page. It holds about 25 pages at most.
gap             A range that RSA fails to serve. It is skipped for now and tried again later.
difference      A small range that was read in full, and that RSA still counts differently from
                the ledger. The amount is remembered, so that it does not start another search.
sweep           The hourly comparison of RSA's counts with the ledger's, over all of retention.
second reading  Each range is read once more when it is a day old, because counts cannot show a
                late event if another one was deleted near it.

The files, in the order to read them:

poll.py         The steps of one poll.
delivery.py     Hands a page's new events to the caller, and then records them in the ledger.
reading.py      Reads a range window by window, and halves a window that fails.
windows.py      Chooses the length of each window, and where a range is cut.
reconciler.py   Finds late events: it halves a range until it finds where the counts differ.
counts.py       Compares one of RSA's counts with the ledger.
gaps.py         Gets past a range that RSA cannot serve.
position.py     Keeps the position within RSA's retention, and reports what was purged unread.

The core knows no shipper, command line or format. Its functions are generators that yield batches
of events. A batch is recorded only when the caller asks for the next one, so if the caller fails
or stops, that batch is sent again. A `Span` is a range of epoch milliseconds that excludes its
start and includes its end, as RSA's ranges do.
"""
