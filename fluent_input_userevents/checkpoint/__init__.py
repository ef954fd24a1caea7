"""What has been delivered, and for which tenant. Needs neither the network nor a key."""
