"""Reads a key file, and turns it into bearer tokens."""
