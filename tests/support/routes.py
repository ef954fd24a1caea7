"""One tenant's events by each route, for tests of several destinations."""

import re
import shlex
import subprocess
from unittest import mock

from fluent_input_userevents import Collector, library
from fluent_input_userevents.times import HOUR

from .archives import Archive
from .world import ids


def collector(world, **arguments):
    """Return the public `Collector`, on the world's clock."""
    arguments = {"key_file": world.key_file, "checkpoint_dir": world.directory, **arguments}
    with mock.patch.object(library, "Clock", lambda: world.clock):
        return Collector(**arguments)


def statuses(world):
    return world.run("status", *world.common, "--json").json["logs"]


def retire_as_advised(world, message):
    return world.run(*shlex.split(re.search("run: userevents (retire .*)", message)[1]))


class Routes:
    """Runs one poll by each route, and says which events it gave."""

    def __init__(self, world, receiver):
        self.world, self.receiver, self.folder = world, receiver, Archive(world)

    def archive(self, *more):
        before = set(self.folder.held)
        self.world.collect("--archive", self.folder.path, *more)
        return [id_ for id_ in self.folder.held if id_ not in before]

    def mistyped_archive(self):
        typo = Archive(self.world, self.world.home / "typo")
        self.world.collect("--archive", typo.path)
        return typo.held

    def forward(self, *more):
        self.receiver.frames.clear()
        self.world.collect("--forward", self.receiver.address, *more)
        return sorted(ids(self.receiver.records))

    def shipper(self):
        return sorted(self.world.run(*self.world.common, program="fluent-input-userevents").ids)

    def stdout(self):
        return sorted(self.world.collect().ids)

    def python(self):
        with collector(self.world) as program:
            return sorted(id_ for batch in program.poll() for id_ in ids(batch))

    def nowhere(self):
        self.world.collect(stdout=subprocess.DEVNULL)

    def new_events(self):
        """Most are new, and one is late."""
        self.world.wait(HOUR)
        return sorted(
            self.world.spread(5, over=HOUR // 2) + self.world.add([self.world.now - 3 * HOUR])
        )
