"""The archive: a file for each log and day, which together hold each event exactly once.

It is the only copy. So nothing is overwritten or deleted unless what it held is known to be
elsewhere, or is past a limit that cannot have been misread. `record` says what the folder should
hold, `survey` compares the two, and `keeper` is the one that writes.
"""
