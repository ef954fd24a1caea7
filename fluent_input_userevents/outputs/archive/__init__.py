"""The archive: a file for each log and day, which together hold each event exactly once."""
