"""`--heal`: comparing the ledger with an index, and sending again what the index lacks."""
