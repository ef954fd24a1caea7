"""From a key file to a bearer token."""
