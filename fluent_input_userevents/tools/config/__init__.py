"""`userevents config`: configurations for the shippers, whose own defaults lose events."""
