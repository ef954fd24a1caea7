"""RSA's logs, and how to get a page of events from one.

logs.py     The table of logs: their paths, retention and page sizes.
session.py  What the logs of one run share: the key, the connections and RSA's time.
source.py   One log as the collector uses it.
pager.py    The pages of one window in order, with the next ones fetched ahead.
fetcher.py  One page, with retries.
pages.py    Decodes a reply into a page. repairs.py handles replies that are not valid JSON.
events.py   Turns each row into an event, with the id and time that the ledger knows it by.
entries.py  The fields of a row and their types.
"""
