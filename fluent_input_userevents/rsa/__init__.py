"""RSA's logs: what they hold, and how to get a page of events from one."""
