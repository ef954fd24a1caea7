"""`check --deep`: testing what is assumed of RSA, in a report that is safe to publish."""
