"""A simulated tenant on loopback, for `userevents demo`. It models RSA's documented rules."""
