"""What --heal costs, against the real OpenSearch. Linux only.

OPENSEARCH_HOME=... python benchmarks/heal.py [EVENTS]

The events are spread over the last seven days, in an index a day with the shipped template. Each
document is cut to its id, its type and its time, or filling the index would take an hour.
"""

import json
import subprocess
import sys
import time
from itertools import islice
from pathlib import Path
from statistics import median

from run import USEREVENTS, Bench, Run, tenant, timed

REPOSITORY = Path(__file__).parents[1]
sys.path.insert(0, str(REPOSITORY / "tests"))

from support.opensearch import OpenSearch  # noqa: E402

from fluent_input_userevents.times import HOUR, format_time  # noqa: E402

ADAPTER = USEREVENTS.with_name("fluent-input-userevents")


class UsualOpenSearch(OpenSearch):
    java_options = "-Xms1g -Xmx1g"  # as it is shipped


def store(index: OpenSearch, documents: list[dict[str, str]]) -> None:
    lines = []
    for document in documents:
        lines += [{"index": {"_index": f"rsa-raw-{document['timestamp'][:10]}"}}, document]
    body = "".join(json.dumps(line) + "\n" for line in lines).encode()
    assert not index.call("POST", "_bulk?filter_path=errors", body)["errors"]


def deliver(bench: Bench, index: OpenSearch) -> None:
    with subprocess.Popen(bench.collect, stdout=subprocess.PIPE) as collector:
        # One at a time, since this process's peak memory counts towards that of its children.
        records = map(json.loads, collector.stdout)
        documents = (
            {name: r[name] for name in ("eventId", "eventType", "timestamp")} for r in records
        )
        while some := list(islice(documents, 5000)):
            store(index, some)
    index.call("POST", "rsa-*/_refresh")


def status(bench: Bench) -> dict:
    command = [USEREVENTS, "status", "--json", "--checkpoint-dir", bench.checkpoint]
    return json.loads(subprocess.check_output(command))["logs"][0]["index"] or {}


def check(bench: Bench, index: OpenSearch) -> list[Run]:
    """The adapter's runs, of 25 seconds at most, until a check has ended. Each has a poll too."""
    heal = "--heal", f"{index.url}/rsa-*", "--heal-interval", "1ms"
    before, runs = status(bench).get("checked_at"), []
    while (after := status(bench)).get("checked_at") == before:
        assert not after.get("error"), after
        with (bench.home / "resent").open("ab") as output:
            runs.append(timed(ADAPTER, *bench.collect[2:], *heal, stdout=output))
    return runs


def report(what: str, runs: list[Run]) -> None:
    print(
        f"{what}: {sum(run.seconds for run in runs):.1f} s in {len(runs)} runs, the longest "
        f"{max(run.seconds for run in runs):.1f} s; {max(run.peak_mib for run in runs):.0f} MiB",
        flush=True,
    )


def hourly(bench: Bench, index: OpenSearch) -> None:
    """A stranger's document in each of the last two hours has both compared by id."""
    runs, requests = [], []
    for _ in range(5):
        now = round(time.time() * 1000)
        store(index, [{"timestamp": format_time(at)} for at in (now, now - HOUR)])
        index.call("POST", "rsa-*/_refresh")
        served = bench.counts()["served"]
        runs += check(bench, index)
        requests.append(bench.counts()["served"] - served)
    print(
        f"An hourly check, with its poll: {median(run.seconds for run in runs):.1f} s, "
        f"{max(run.seconds for run in runs):.1f} s at most; "
        f"{max(run.peak_mib for run in runs):.0f} MiB; {median(requests)} requests to RSA",
        flush=True,
    )


def main(events: int) -> None:
    with UsualOpenSearch() as index, tenant(events, hours=7 * 24 - 2) as bench:
        template = (REPOSITORY / "conf-examples/index-template.json").read_bytes()
        index.call("PUT", "_index_template/rsa", template)
        deliver(bench, index)
        report(f"The daily check of {events:,} events by id", check(bench, index))
        assert status(bench)["awaited"] == 0
        hourly(bench, index)

        index.call("DELETE", f"rsa-raw-{format_time(round(time.time() * 1000) - 72 * HOUR)[:10]}")
        runs = check(bench, index) + check(bench, index)
        report(f"Two checks that find a day's {status(bench)['lacking']:,} events absent", runs)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 4_000_000)
