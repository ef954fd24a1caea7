"""RSA's side: from a key file to pages of events."""
