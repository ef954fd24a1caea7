"""`userevents status` and the metrics."""
