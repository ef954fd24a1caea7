"""The proof at the destination: the ids in an export or an index, compared with RSA's."""
