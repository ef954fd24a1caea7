"""A year with an archive and a healed index, and all that people and machines do to them.

In a second year, separate jobs feed each destination in random order. Nobody types a repair
command in either. A seed gives one story, which is printed if it fails.
"""

import random
import shutil
import subprocess
from pathlib import Path

import pytest
from support.archives import Archive
from support.mock_index import MockIndex
from support.receiver import Receiver
from support.routes import collector, statuses
from support.shippers import free_port
from support.world import ids

from fluent_input_userevents.times import DAY, HOUR, SECOND, read_instant

LATEST = 20 * HOUR  # by which an event shows at RSA
SAFE_FOR = 36 * DAY  # RSA holds an event for longer, so whatever is younger can be made good


class Story:
    def __init__(self, world, index, receiver, seed):
        self.world, self.index, self.receiver = world, index, receiver
        self.archive, self.chance = Archive(world), random.Random(seed)
        self.times = {}  # of every event, by id
        self.drop_rate = 0
        self.backup = None
        self.whole_at = world.now  # Both destinations hold every event that showed before this.
        self.names = (world.home / f"place-{number}" for number in range(1000))

    def tell(self, days):
        weights = {
            self.poll: 8,
            self.run_with_the_wrong_output: 3,
            self.lose_the_receiver: 1,
            self.change_what_the_index_drops: 2,
            self.back_up: 3,
            self.restore: 3,
            self.move: 1,
            self.stay_down: 1,
            self.ask_for_verdicts: 3,
        }
        end = self.world.now + days * DAY
        self.add_events(over=30 * DAY)
        self.settle()
        while self.world.now < end:
            (step,) = self.chance.choices(list(weights), list(weights.values()))
            print(step.__name__)
            step()
            if self.world.now - self.whole_at > 24 * DAY:
                self.settle()
        self.settle()

    # The product

    def collect(self, forward=None, code=0):
        self.world.collect(
            *("--archive", self.archive.path, "--forward", forward or self.receiver.address),
            *("--heal", f"{self.index.url}/rsa-*", "--since", "40d"),
            code=code,
        )
        self.ship()

    def ship(self):
        records, self.receiver.frames = self.receiver.records, []
        kept = [record for record in records if self.chance.random() >= self.drop_rate]
        self.index.add("rsa-raw", kept, key=lambda record: record["eventId"])

    def settle(self):
        """The pipeline works for some hours, after which both destinations must be whole."""
        print("settle")
        self.drop_rate = 0
        for _ in range(60):
            self.world.wait(HOUR)
            self.collect()
            assert self.archive.held == sorted(self.times)
            if self.indexed() == sorted(self.times):
                break
        assert self.indexed() == sorted(self.times)
        self.whole_at = self.world.now
        self.archive.verify()
        self.world.run("verify", *self.world.common)
        for status in self.statuses():
            assert status["archive_damage"] == []

    def ask_for_verdicts(self):
        held = {"archive": set(self.archive.held), "index": set(self.indexed())}
        for name, source in (("archive", self.archive.path), ("index", f"{self.index.url}/rsa-*")):
            code, (log,) = self.verify("--against", source)
            assert log["missing"] == len(self.within(log) - held[name])
            assert code or not log["missing"]
        code, logs = self.verify()
        for log in logs:
            if log["destination"] == "archive" and self.feeds_the_archive() and not code:
                assert self.within(log) <= held["archive"]
        self.statuses()

    def verify(self, *more):
        words = ["verify", *self.world.common, "--json", *more]
        try:
            return 0, self.world.run(*words).json["logs"]
        except AssertionError:
            return 1, self.world.run(*words, code=1).json["logs"]

    def statuses(self):
        statuses = self.world.run("status", *self.world.common, "--json").json["logs"]
        for status in statuses:
            if status["place"] in (str(self.archive.path), self.receiver.address):
                assert status["lost"] == [] and not (status["index"] and status["index"]["lost"])
        return statuses

    def feeds_the_archive(self):
        return str(self.archive.path) in [status["place"] for status in self.statuses()]

    # The world

    def pass_time(self, length):
        self.world.wait(length)
        self.add_events(over=length + LATEST)

    def add_events(self, over):
        now = self.world.now - 2 * SECOND
        times = [now - self.chance.randrange(over) for _ in range(3 + over // DAY)]
        self.times.update(zip(self.world.add(times), times, strict=True))

    def poll(self):
        self.pass_time(self.chance.choice([HOUR, DAY, 3 * DAY]))
        self.collect()

    def lose_the_receiver(self):
        self.pass_time(DAY)
        self.collect(f"127.0.0.1:{free_port()}", code=5)
        assert self.archive.held == sorted(self.times)

    def change_what_the_index_drops(self):
        self.drop_rate = self.chance.choice([0, 0.25, 1])

    def stay_down(self):
        length = self.chance.choice([10, 25, 33]) * DAY
        if self.world.now + length - self.whole_at > SAFE_FOR - 3 * DAY:
            self.settle()
        self.pass_time(length)

    # People

    def run_with_the_wrong_output(self):
        self.pass_time(HOUR)
        choice = self.chance.randrange(3)
        if choice == 0:
            self.world.collect(stdout=subprocess.DEVNULL)
        elif choice == 1:
            self.world.collect("--archive", typo := next(self.names))
            self.world.run("retire", "archive", typo, *self.world.common)
        else:
            self.world.collect("--forward", self.receiver.address)
            self.ship()

    def back_up(self):
        place = next(self.names)
        shutil.copytree(self.archive.path, place / "archive")
        shutil.copytree(self.world.directory, place / "checkpoint")
        self.backup = place, self.index.snapshot(), self.whole_at

    def restore(self):
        if not self.backup or self.world.now - self.backup[2] > SAFE_FOR - 6 * DAY:
            return
        place, snapshot, whole_at = self.backup
        parts = self.chance.sample(["archive", "checkpoint", "index"], self.chance.randint(1, 3))
        print(parts)
        self.whole_at = min(self.whole_at, whole_at)
        if "archive" in parts:
            self.archive.restore(place / "archive")
        if "checkpoint" in parts:
            shutil.rmtree(self.world.directory)
            shutil.copytree(place / "checkpoint", self.world.directory)
        if "index" in parts:
            self.index.restore(snapshot)

    def move(self):
        self.archive.path = shutil.move(self.archive.path, next(self.names))
        self.world.directory = shutil.move(self.world.directory, next(self.names))
        self.poll()

    # What is so

    def indexed(self):
        return sorted(document["eventId"] for document in self.index.documents())

    def within(self, log):
        start, end = read_instant(log["from"]), read_instant(log["to"])
        return {id_ for id_, at in self.times.items() if start < at <= end}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "days"), [(0, 15), (1, 365), (2, 365)])
def test_both_end_with_every_event_once(world, seed, days):
    with MockIndex() as index, Receiver() as receiver:
        Story(world, index, receiver, seed).tell(days)


class Job:
    """What the story knows of one destination. Every job has --since all."""

    def __init__(self, kind, folder=None):
        self.kind, self.folder = kind, folder
        self.got = set()
        self.ran_at = 0
        self.is_retired = False
        self.file = None
        self.is_broken = False  # Its checkpoint is damaged or gone.


class SeparateRuns:
    def __init__(self, world, receiver, seed):
        self.world, self.receiver, self.chance = world, receiver, random.Random(seed)
        self.names = (world.home / f"place-{number}" for number in range(1000))
        self.fed = [Job("pipeline"), Job("python"), Job("archive", Archive(world))]
        self.full = []  # the archives that a new folder has replaced
        self.times = {}

    def tell(self, days):
        weights = {
            self.run_one: 10,
            self.look: 3,
            self.break_a_checkpoint: 2,
            self.give_a_new_folder: 1,
            self.move_the_folder: 1,
            self.rewind: 1,
            self.retire: 3,
            self.ask_for_verdicts: 5,
        }
        end = self.world.now + days * DAY
        self.settle()
        while self.world.now < end:
            (step,) = self.chance.choices(list(weights), list(weights.values()))
            print(step.__name__)
            step()
            if self.world.now - min(job.ran_at for job in self.fed) > 20 * DAY:
                self.settle()
        self.settle()

    def run(self, job):
        print(" ", job.kind)
        if job.is_broken and job.file.exists():
            job.file.unlink()  # The message says to move it aside.
        if job.kind == "python":
            with collector(self.world, since="all") as program:
                job.got.update(id_ for batch in program.poll() for id_ in ids(batch))
        elif job.folder:
            self.world.collect("--archive", job.folder.path, "--since", "all")
            job.got = set(held := job.folder.held)
            assert len(held) == len(job.got)
        else:
            self.world.collect("--forward", self.receiver.address, "--since", "all")
            job.got.update(ids(self.receiver.records))
            self.receiver.frames.clear()
        job.ran_at, job.is_retired, job.is_broken = self.world.now, False, False
        place = str(job.folder.path) if job.folder else None
        (job.file,) = (
            Path(each["checkpoint"])
            for each in self.command("status", "--json")[1].json["logs"]
            if each["destination"] == job.kind and place in (None, each["place"])
        )
        assert not self.lacking(job)

    def command(self, *words):
        for code in (0, 1, 6):
            try:
                return code, self.world.run(*words, *self.world.common, code=code)
            except AssertionError as error:
                failure = error
        raise failure

    def lacking(self, job):
        """An archive is whole together with the folders before it."""
        held = job.got.union(*(each.got for each in self.full if job.folder))
        return self.times.keys() - held

    def pass_time(self, length, late=LATEST):
        self.world.wait(length)
        now = self.world.now - 2 * SECOND
        times = [now - self.chance.randrange(length + late - 2 * SECOND) for _ in range(3)]
        self.times.update(zip(self.world.add(times), times, strict=True))

    def settle(self):
        print("settle")
        self.world.wait(HOUR)
        for job in self.chance.sample(self.fed, 3):
            self.run(job)
        for job in self.full:
            self.retire(job)
        assert self.command("status", "--max-lag", "1h")[0] == self.command("verify")[0] == 0
        assert [each["lost"] for each in statuses(self.world)] == [[], [], []]

    def run_one(self):
        self.pass_time(self.chance.choice([HOUR, DAY, 3 * DAY]))
        self.run(self.chance.choice(self.fed))

    def look(self):
        self.pass_time(HOUR)
        self.world.collect(stdout=subprocess.DEVNULL)

    def break_a_checkpoint(self):
        job = self.chance.choice(self.fed + self.full)
        job.is_broken = True
        if self.chance.randrange(2):
            job.file.write_bytes(b"damaged" * 200)
        else:
            job.file.unlink(missing_ok=True)

    def give_a_new_folder(self):
        self.full.append(self.fed.pop())
        self.fed.append(Job("archive", Archive(self.world, next(self.names))))
        self.run(self.fed[-1])
        self.pass_time(LATEST + HOUR, late=0)

    def move_the_folder(self):
        job = self.fed[-1]
        job.folder.path = shutil.move(job.folder.path, next(self.names))
        self.world.wait(HOUR)
        self.run(job)

    def rewind(self):
        if len(self.watched) > 1:  # An archive that is alone repeats events, as it is asked to.
            self.command("rewind", "--to", self.chance.choice(["1h", "5d", "all"]))

    def retire(self, job=None):
        job = job or self.chance.choice(self.fed + self.full)
        if not job.is_retired and len(self.watched) > 1:
            folder = [job.folder.path] if job.folder else []
            assert self.command("retire", job.kind, *folder)[0] == 0
            job.is_retired = True

    @property
    def watched(self):
        return [job for job in self.fed + self.full if not job.is_retired]

    def ask_for_verdicts(self):
        now, is_broken = self.world.now, any(job.is_broken for job in self.watched)
        is_fresh = all(now - job.ran_at <= 12 * HOUR for job in self.watched)
        code, _ = self.command("status", "--max-lag", "12h")
        assert (code == 0) == (is_fresh and not is_broken)
        if self.command("verify")[0] == 0:
            assert not is_broken
            for job in self.watched:  # Only what its next poll will fetch may be lacking.
                waiting = [self.times[id_] for id_ in self.lacking(job)]
                assert all(at > max(job.ran_at - SECOND, now - 2 * DAY) for at in waiting)


@pytest.mark.parametrize(
    ("seed", "days"),
    [(0, 20), *(pytest.param(seed, 365, marks=pytest.mark.slow) for seed in (1, 2))],
)
def test_separate_runs_leave_no_destination_short(world, seed, days):
    with Receiver() as receiver:
        SeparateRuns(world, receiver, seed).tell(days)
