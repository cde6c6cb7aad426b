"""Kill `nowcast run` at random moments, fill its disk, and start it twice at once.

    python -m benchmarks.durability [--kills 100]

After each fault the earlier results must be whole, and the next run must end as if nothing had happened.
The full disk is a small tmpfs in a private mount namespace, so it needs Linux and `unshare`.
"""

import argparse
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pandas as pd

from nowcast.pipeline.example import write_example

FIRST = "2016-06-29"


class Desk:
    """The example after its first run, with two vintages to catch up on and a `latest` file to archive."""

    def __init__(self, folder):
        self.spec = write_example(folder)
        table = pd.read_csv(folder / "data" / "us" / "2017-01-27.csv", usecols=["date", "HSN1F"])
        table.rename(columns={"HSN1F": "homes"}).to_csv(folder / "homes.csv", index=False)
        self.start, self.clean, self.output = (folder / name for name in ("start", "clean", "output"))
        subprocess.run(self.command(self.start, FIRST), check=True, capture_output=True)
        job = self.launch(shutil.copytree(self.start, self.clean))
        self.await_lock(job, self.clean)
        began = time.perf_counter()
        assert job.wait() == 0
        self.seconds = time.perf_counter() - began

    def command(self, output, as_of="2017-01-27"):
        homes = [
            "--set",
            "data.1.latest=homes.csv",
            "--set",
            "series.homes={transform: pct, publication_lag: 25d}",
        ]
        options = ["--quiet", "--as-of", as_of, "--output", output, *homes]
        return [sys.executable, "-m", "nowcast", "run", self.spec, *options]

    def launch(self, output):
        return subprocess.Popen(self.command(output), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    @staticmethod
    def await_lock(job, output):
        """Wait out the imports, during which a kill can do no harm."""
        (output / ".lock").unlink(missing_ok=True)
        while job.poll() is None and not (output / ".lock").exists():
            time.sleep(0.002)

    def reset(self):
        shutil.rmtree(self.output, ignore_errors=True)
        return shutil.copytree(self.start, self.output)

    def check_whole(self):
        """Whatever a reader can see must be as in the undisturbed run, and the first run must be there."""
        for path in self.output.rglob("*.parquet"):
            name = path.relative_to(self.output)
            if any(part.startswith(".") for part in name.parts):
                continue
            found, expected = pd.read_parquet(path), pd.read_parquet(self.clean / name)
            if path.name == "history.parquet":
                expected = expected.head(len(found))
            else:
                assert listing(path.parent) == listing(self.clean / name.parent), path
            pd.testing.assert_frame_equal(found, expected)
        assert listing(self.start) - {".lock"} <= listing(self.output)

    def check_completed(self):
        assert self.launch(self.output).wait() == 0
        self.check_whole()
        assert listing(self.output) == listing(self.clean), listing(self.output) ^ listing(self.clean)
        assert len(pd.read_parquet(self.output / "history.parquet")) == len(
            pd.read_parquet(self.clean / "history.parquet")
        )


def listing(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*")}


def kills(desk, count):
    """Kill until `count` kills have landed. A job that outruns its kill does not count."""
    chance, stages = random.Random(0), Counter()
    while stages.total() < count:
        job = desk.launch(desk.reset())
        desk.await_lock(job, desk.output)
        began = time.perf_counter()
        try:
            job.wait(chance.uniform(0, desk.seconds))
            desk.seconds = 1.1 * (time.perf_counter() - began)  # the machine has become quicker
        except subprocess.TimeoutExpired:
            job.kill()
        if job.wait() == -signal.SIGKILL:
            drafts = any(desk.output.rglob(".*.partial"))
            stages[f"{len(list(desk.output.glob('runs/0*')))} runs stored{', mid-write' * drafts}"] += 1
            desk.check_whole()
            desk.check_completed()
            print(f"{stages.total()} of {count}", end="\r", file=sys.stderr)
    return dict(sorted(stages.items()))


def full_disks(desk, count=8):
    """Run on disks from just larger than the earlier results to just smaller than the complete ones."""
    script = (
        'disk=$1 size=$2 start=$3 kept=$4; shift 4; mount -t tmpfs -o "size=$size" none "$disk" || exit 99; '
        'cp -R "$start/." "$disk"; "$@"; code=$?; cp -R "$disk" "$kept"; exit $code'
    )
    disk = desk.start.with_name("disk")
    disk.mkdir()
    low, high = (
        sum(-(-path.stat().st_size // 4096) * 4096 for path in folder.rglob("*.*"))
        for folder in (desk.start, desk.clean)
    )
    codes = Counter()
    for step in range(count):
        shutil.rmtree(desk.output, ignore_errors=True)
        size = str(low + (high - low) * step // count)
        arguments = [disk, size, desk.start, desk.output, *desk.command(disk)]
        done = subprocess.run(
            ["unshare", "-rm", "sh", "-c", script, "sh", *arguments], capture_output=True, text=True
        )
        if not desk.output.exists():
            return f"not run: {done.stderr.strip()}"
        assert "No space left" in done.stderr and "Traceback" not in done.stderr, done.stderr
        codes[f"exit {done.returncode}"] += 1
        desk.check_whole()
        desk.check_completed()
    return dict(codes)


def pairs(desk, count=5):
    codes = Counter()
    for _ in range(count):
        jobs = [desk.launch(desk.reset()), desk.launch(desk.output)]
        first, second = sorted(job.wait() for job in jobs)
        assert first == 0 and second in (0, 4)
        codes[f"exits {first} and {second}"] += 1
        desk.check_whole()
        desk.check_completed()
    return dict(codes)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    count = parser.parse_args().kills
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(Path(folder))
        print("two at once:", pairs(desk), flush=True)
        print("full disk:", full_disks(desk), flush=True)
        print("kills:", kills(desk, count))
    print("Nothing was lost or duplicated.")


if __name__ == "__main__":
    main()
