"""The archive: a file for each log and day, which together hold each event exactly once.

After RSA has purged an event, the archive is its only copy. So nothing is overwritten or deleted
unless what it held is known to be elsewhere, or is past a limit that cannot have been misread.

What it is:   `folder` has the files, `manifest` says what they should hold, and `day` has the
              states of one day in the manifest. `ids` keeps the ids of the recent days.
Writing it:   `output` is where a collector comes in. It checks the `owner`, has `recovery` bring
              the checkpoint into line, and appends through the `writer`. After each poll it runs
              the damage `monitor` and `retention`.
Reading it:   `readback` turns lines into events, and `damage` compares files with the manifest.
              `reader` builds on both, for `export` and for `verify`, and `coverage` says what a
              range lacks. `command` is `--offline`.
"""
