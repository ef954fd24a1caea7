"""HTTPS, trust, proxies, pacing and the threads that wait for replies. It knows no event."""
