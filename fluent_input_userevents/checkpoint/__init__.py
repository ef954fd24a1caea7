"""What has been delivered, and for which tenant. None of it needs the network or a key."""
