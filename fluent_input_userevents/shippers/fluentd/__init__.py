"""Fluentd."""
