"""`userevents verify`: comparing RSA with the ledger, or with a destination."""
