"""An archive that is fed, checked and read in this process, on the world's clock."""

import gzip
import json
import re
import shlex
import shutil
from contextlib import suppress

from fluent_input_userevents.checkpoint.storage import Storage
from fluent_input_userevents.formats import raw_record
from fluent_input_userevents.outputs.route import Route, open_output
from fluent_input_userevents.rsa.logs import LOGS
from fluent_input_userevents.run.collect import Schedule, collect
from fluent_input_userevents.times import DAY, HOUR, format_time, parse_age, parse_moment
from fluent_input_userevents.tools.archive.damage import damage_in


def content(file):
    return gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()


def ids_in(file):
    """Return the ids in a file's whole lines."""
    found = []
    for line in content(file).splitlines():
        with suppress(ValueError):
            found.append(raw_record(json.loads(line))["eventId"])
    return found


def warnings(caplog):
    """Return the warnings since the last call."""
    found = [record.getMessage() for record in caplog.records if record.levelname != "INFO"]
    caplog.clear()
    return [message for message in found if "clock" not in message]


class Archive:
    def __init__(self, world, path=None):
        self.world, self.path = world, path or world.home / "an archive"

    def collect(self, since="40d", keep=None, compress_after="7d", format="raw", tenant=None):
        ages = {"archive_compress_after": parse_age(compress_after)}
        ages["archive_keep"] = keep and parse_age(keep)
        route = Route(format, archive=str(self.path), tenant=tenant, **ages)
        session = self.world.session()
        storage = Storage(str(self.world.directory), tenant)
        schedule = Schedule([LOGS["user"]], parse_moment(since))
        return collect(session, storage, schedule, open_output(route, session.lifetime))

    def fill(self, days, a_day=20, **options):
        """Returns the ids of each day. It ends on the last of them."""
        added = []
        for day in range(days):
            self.world.wait(DAY if day else 0)
            added.append(self.world.spread(a_day, over=HOUR))
            assert self.collect(**options) == 0
        return added

    def file(self, days_ago=0):
        plain = self.path / f"user-{format_time(self.world.now - days_ago * DAY)[:10]}.ndjson"
        compressed = plain.with_suffix(".ndjson.gz")
        return compressed if compressed.exists() and not plain.exists() else plain

    @property
    def files(self):
        return sorted(self.path.glob("*.ndjson*"))

    @property
    def held(self):
        return sorted(id_ for file in self.files for id_ in ids_in(file))

    @property
    def content(self):
        return b"".join(map(content, self.files))

    @property
    def at_rsa(self):
        return sorted(self.world.stored["user"])

    @property
    def problems(self):
        return {damage.file: damage.problem for damage in damage_in(self.path, "user")}

    def run_advice(self, message, option, code):
        """Run the command with this option that a message recommends."""
        (command,) = [each for each in re.findall("`userevents (.*?)`", message) if option in each]
        return self.world.run(*shlex.split(command), code=code)

    def back_up(self, name="backup"):
        return shutil.copytree(self.path, self.world.home / name)

    def restore(self, backup):
        shutil.rmtree(self.path)
        shutil.copytree(backup, self.path)

    def back_up_checkpoint(self, name):
        return shutil.copytree(self.world.directory, self.world.home / name)

    def restore_checkpoint(self, backup):
        self.lose_checkpoint()
        shutil.copytree(backup, self.world.directory)

    def edit_manifest(self, edit):
        manifest = json.loads((path := self.path / ".user.record").read_text())
        edit(manifest)
        path.write_text(json.dumps(manifest))

    def lose_checkpoint(self):
        shutil.rmtree(self.world.directory)

    def verify(self, *arguments, code=0):
        return self.world.run("verify", "--archive", self.path, "--offline", *arguments, code=code)

    def export(self, *arguments, code=0):
        return self.world.run("export", "--from-archive", self.path, *arguments, code=code)
