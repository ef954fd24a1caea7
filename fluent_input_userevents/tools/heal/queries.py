"""The former name of `IndexLookup`."""

from ..index.lookup import IndexLookup


class Questions(IndexLookup):
    survey = IndexLookup.holds_events
