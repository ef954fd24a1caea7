"""Measures each format's rate against that of `raw`, for a backlog written to a file.

python benchmarks/formats.py [EVENTS [ROUNDS]]
"""

import sys
from statistics import median

from run import ratio, tenant

FORMATS = ("raw", "ecs", "ocsf", "cef")


def main(events: int = 200_000, rounds: int = 7) -> None:
    seconds: dict[str, list[float]] = {name: [] for name in FORMATS}
    with tenant(events) as bench:
        # The formats take turns, so that a busy moment does not count against only one of them.
        for name in FORMATS * rounds:
            seconds[name].append(bench.into_file(bench.catch_up, "--format", name).seconds)
    for name in FORMATS:
        rate, of_raw = events / median(seconds[name]), ratio(seconds["raw"], seconds[name])
        print(f"{name}: {rate:,.0f} events a second, {of_raw:.2f} of raw")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
