"""`userevents config`: generates configurations for shippers, whose own defaults lose events."""
