"""HTTPS, certificates, proxies, pacing and worker threads. Nothing here knows of events."""
