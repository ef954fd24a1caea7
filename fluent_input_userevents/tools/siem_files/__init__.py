"""Reading the event ids out of a SIEM's export."""
