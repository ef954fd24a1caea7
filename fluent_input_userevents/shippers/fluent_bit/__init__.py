"""Fluent Bit."""
