"""What people do to an archive, in any order. A seed gives one story, which is printed if it fails.

The product never removes the last copy of an event within --archive-keep, repeats none unasked,
and reports whatever a person removed. If nobody removed anything, it needs no help at all.
"""

import gzip
import os
import random
import shutil
from collections import Counter
from contextlib import suppress

import pytest
from support.archives import Archive, content, ids_in

from fluent_input_userevents.checkpoint.checkpoint import Checkpoint
from fluent_input_userevents.checkpoint.requests import Forget, submit
from fluent_input_userevents.times import DAY, HOUR, MINUTE, SECOND
from fluent_input_userevents.tools.archive.damage import damage_in
from fluent_input_userevents.tools.archive.folder import Folder
from fluent_input_userevents.tools.archive.ids import IdFile


class Killed(BaseException):
    pass


class Story:
    def __init__(self, world, seed, touches_files):
        self.touches_files = touches_files
        self.world, self.archive, self.chance = world, Archive(world), random.Random(seed)
        self.keep = self.chance.choice([3, 10, 400])  # days
        self.times = {}  # of every event, by id
        self.ever_held = set()
        self.may_repeat = set()  # asked for again
        self.may_return = set()  # once they have left the folder
        self.accepted = set()
        self.unsettled = set()  # written by a killed run, so perhaps known to the file alone
        self.checkpoint_is_behind = False
        self.backups = []

    def tell(self, steps):
        weights = {
            self.collect: 9,
            self.kill: 4,
            self.pass_time: 7,
            self.move_the_clock: 1,
            self.back_up: 2,
            self.restore_the_folder: 1,
            self.restore_the_checkpoint: 1,
            self.restore_both: 1,
            self.gzip_or_gunzip: 1,
            self.lose_the_checkpoint: 1,
            self.use_another_output: 1,
            self.move_the_folder: 1,
        }
        if self.touches_files:
            weights |= {
                self.copy_in_an_old_file: 1,
                self.move_a_file_away: 2,
                self.cut_a_file_short: 1,
                self.accept: 1,
                self.refill: 2,
                self.rewind: 1,
            }
        self.collect()
        for step in self.chance.choices(list(weights), list(weights.values()), k=steps):
            print(step.__name__)
            step()
        self.collect()
        self.refill()
        self.collect()
        assert self.owed() == set()

    # The product

    def collect(self):
        self.run()
        self.unsettled, self.checkpoint_is_behind = set(), False
        spans = [damage.span for damage in self.damages()]
        for id_ in self.owed():
            assert any(start < self.times[id_] <= end for start, end in spans), "not reported"
        if not self.touches_files:
            # Only a backup from before RSA's retention can lack events for good.
            assert not self.owed() and not any(s.start > self.world.now - 39 * DAY for s in spans)

    def kill(self):
        """At one of the steps that change the disk. None of those works afterwards."""
        left, before = self.chance.randrange(14), self.copies()

        def deadly(function):
            def step(*arguments, **options):
                nonlocal left
                if (left := left - 1) >= 0:
                    return function(*arguments, **options)
                if left == -1 and function.__name__ == "write":
                    function(arguments[0], arguments[1][: self.chance.randrange(3000)])
                raise Killed

            return step

        with pytest.MonkeyPatch.context() as patch:
            for name in ("write", "fdatasync", "replace", "unlink"):
                patch.setattr(os, name, deadly(getattr(os, name)))
            patch.setattr(Checkpoint, "save", deadly(Checkpoint.save))
            self.run()
        self.unsettled |= set(self.copies() - before)

    def run(self):
        self.add_events()
        before, ever_held = self.copies(), self.ever_held | set(self.copies())
        format = self.chance.choice(["raw", "raw", "ecs"])
        with suppress(Killed):
            assert self.archive.collect("40d", f"{self.keep}d", "2d", format) == 0
        after = self.copies()
        assert not [id_ for id_ in set(before) - set(after) if self.is_within(id_, self.keep)]
        for id_ in set(after - before) - self.may_repeat:
            assert after[id_] == 1, "repeated"
            assert id_ not in ever_held or id_ in self.may_return, "refilled unasked"
        self.ever_held = ever_held | set(after)

    # The world

    def add_events(self):
        self.world.wait(MINUTE)
        ages = [self.chance.choice([30 * SECOND, HOUR, HOUR, 20 * HOUR]) for _ in range(6)]
        times = [self.world.now - 2 * SECOND - self.chance.randrange(age) for age in ages]
        self.times.update(zip(self.world.add(times), times, strict=True))

    def pass_time(self):
        self.world.wait(self.chance.choice([3 * HOUR, DAY, DAY, 4 * DAY]))

    def move_the_clock(self):
        now, shift = self.world.now, self.chance.choice([0, 0, -10 * DAY, 10 * DAY])
        self.world.service_clock.shift, self.world.clock.ms = shift, now - shift

    # People

    def back_up(self):
        backup = self.world.home / f"backup-{len(self.backups)}"
        shutil.copytree(self.archive.path, backup / "archive")
        if self.world.directory.exists():
            shutil.copytree(self.world.directory, backup / "checkpoint")
        self.backups.append((backup, set(self.unsettled)))

    def restore_the_folder(self, chosen=None):
        for backup, unsettled in chosen or self.a_backup():
            self.may_return |= self.unsettled
            self.unsettled |= unsettled
            self.archive.restore(backup / "archive")
            self.may_return |= self.ever_held - self.recorded_in_folder() | unsettled

    def restore_the_checkpoint(self, chosen=None):
        for backup, _ in chosen or self.a_backup():
            self.lose_the_checkpoint()
            if (backup / "checkpoint").exists():
                shutil.copytree(backup / "checkpoint", self.world.directory)

    def restore_both(self):
        chosen = self.a_backup()
        self.restore_the_folder(chosen)
        self.restore_the_checkpoint(chosen)

    def lose_the_checkpoint(self):
        shutil.rmtree(self.world.directory, ignore_errors=True)
        self.checkpoint_is_behind = True
        self.may_return |= self.unsettled

    def use_another_output(self):
        self.add_events()
        if self.chance.random() < 0.5:
            self.world.collect()
        else:
            Archive(self.world, self.world.home / "mistyped").collect()

    def move_the_folder(self):
        self.archive.path = self.archive.path.rename(self.world.home / f"disk-{self.world.now}")

    def copy_in_an_old_file(self):
        for backup, _ in self.a_backup():
            for file in self.one_of(sorted(backup.glob("archive/*.ndjson*"))):
                self.may_return |= self.unsettled
                shutil.copy(file, self.archive.path)

    def gzip_or_gunzip(self):
        for file in self.one_of(self.archive.files):
            is_compressed = file.suffix == ".gz"
            other = file.with_suffix("" if is_compressed else ".ndjson.gz")
            if not other.exists():
                other.write_bytes(content(file) if is_compressed else gzip.compress(content(file)))
                file.unlink()

    def move_a_file_away(self):
        for file in self.one_of(self.archive.files):
            self.may_return |= self.unsettled
            file.unlink()

    def cut_a_file_short(self):
        for file in self.one_of([file for file in self.archive.files if file.suffix != ".gz"]):
            self.may_return |= self.unsettled
            os.truncate(file, self.chance.randrange(file.stat().st_size + 1))

    def accept(self):
        for damage in self.one_of(self.damages()):
            Folder(self.archive.path, "user").ask(damage.file, "accept")
            start, end = damage.span
            self.accepted |= {id_ for id_ in self.absent() if start < self.times[id_] <= end}
            self.collect()

    def refill(self):
        for damage in self.damages():
            Folder(self.archive.path, "user").ask(damage.file, "refill")
            start, end = damage.span
            self.may_return |= {id_ for id_, at in self.times.items() if start < at <= end}

    def rewind(self):
        if self.world.path.exists() and not self.checkpoint_is_behind:
            to = self.world.now - self.chance.choice([HOUR, 2 * DAY])
            for path in self.world.directory.glob("*.sqlite"):
                submit(path, [Forget(to)])
            self.may_repeat |= {id_ for id_, at in self.times.items() if at > to}

    # What is so

    def copies(self):
        """A day that is there both plain and compressed counts once."""
        days = {}
        for file in self.archive.files:
            day = file.name.removesuffix(".gz")
            days[day] = days.get(day, Counter()) | Counter(ids_in(file))
        return sum(days.values(), Counter())

    def recorded_in_folder(self):
        """Return what the folder holds, and what its own record says that it has lost."""
        folder, damaged = Folder(self.archive.path, "user"), {each.file for each in self.damages()}
        batches = (events for name in damaged for events in IdFile(folder, name).batches())
        lost = {str(event.key) for events in batches for event in events}
        return set(self.copies()) | lost - self.unsettled

    def absent(self):
        return set(self.times) - set(self.copies())

    def owed(self):
        days = min(self.keep, 39)
        return {id_ for id_ in self.absent() - self.accepted if self.is_within(id_, days)}

    def damages(self):
        return damage_in(self.archive.path, "user")

    def is_within(self, id_, days):
        return self.times[id_] > self.world.now - days * DAY

    def one_of(self, things):
        return self.chance.sample(things, min(len(things), 1))

    def a_backup(self):
        return self.one_of(self.backups)


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 40))]
)
def test_whatever_people_do(world, seed):
    Story(world, seed, touches_files=seed % 2 == 0).tell(steps=50)
