"""`userevents demo`: a simulated tenant on loopback, which follows RSA's documented rules."""
