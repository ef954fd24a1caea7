"""Whole configurations for the shippers. Their defaults lose events, so these are product."""
