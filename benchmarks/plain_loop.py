"""The yardstick: a plain serial loop of requests and json, with no checkpoint.

python benchmarks/plain_loop.py KEY_FILE CA_FILE > FILE
"""

import json
import sys
import time
from datetime import datetime, timedelta, timezone
from itertools import count, pairwise
from pathlib import Path

import jwt
import requests


def main() -> None:
    key = json.loads(Path(sys.argv[1]).read_text())
    url, issued = key["adminRestApiUrl"], int(time.time())
    claims = {"sub": key["accessID"], "aud": url, "iat": issued, "exp": issued + 3600}
    session = requests.Session()
    session.headers["Authorization"] = f"Bearer {jwt.encode(claims, key['accessKey'], 'RS256')}"
    session.verify, session.trust_env = sys.argv[2], False
    now = datetime.now(timezone.utc)
    bounds = [now - timedelta(days=days) for days in (40, 35, 28, 21, 14, 7, 0)]
    times = [bound.isoformat(timespec="milliseconds") for bound in bounds]
    with open(1, "w", closefd=False) as output:
        for start, end in pairwise(times):
            for number in count():
                query = {"startTimeAfter": start, "endTimeOnOrBefore": end, "pageNumber": number}
                page = session.get(f"{url}/v1/usereventlog/exportlogs", params=query).json()
                for event in page["userEventLogExportEntries"]:
                    output.write(json.dumps(event) + "\n")
                if number + 1 >= page["totalPages"]:
                    break


if __name__ == "__main__":
    main()
