"""The package as users get it. Run with `pytest -m install`."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).parent.parent


def call(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_init_fit_and_news_outside_the_checkout(tmp_path, origin):
    package = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)  # by way of the source archive
        (package,) = tmp_path.glob("nowcast_dfm-*.whl")
    call(sys.executable, "-m", "venv", tmp_path / "env")
    call(tmp_path / "env" / "bin" / "pip", "install", "--quiet", "--no-compile", package)
    nowcast = tmp_path / "env" / "bin" / "nowcast"
    call(nowcast, "init", cwd=tmp_path)
    assert (tmp_path / "us_accounts.yaml").read_bytes() == (
        ROOT / "configs" / "us_accounts.yaml"
    ).read_bytes()
    assert call(nowcast, "fit", "us_gdp.yaml", cwd=tmp_path).startswith("Real GDP (GDPC1), 2017Q1")
    assert "Impact on 2017Q1" in call(nowcast, "news", "us_gdp.yaml", cwd=tmp_path)
    shutil.rmtree(tmp_path / "env")


@pytest.fixture
def open_folder():
    """A folder that every user can enter."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid(), reason="needs root, to mount and to change user")
def test_the_images_steps_and_conditions(open_folder):
    """Build as the Dockerfile does, then run as process 1, under an unknown uid, on a read-only root."""
    source, prefix, data, output = (open_folder / name for name in ("source", "opt", "data", "output"))
    source.mkdir()
    for name in [line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line[0] == "!"]:
        call("cp", "-R", ROOT / name, source)
    system = {"PATH": "/usr/local/bin:/usr/bin:/bin"}  # a Python that every user may run, as in the image
    call("sh", source / "docker" / "build.sh", source, prefix, env=os.environ | system)
    shutil.rmtree(source)
    call(prefix / "bin" / "nowcast", "init", data)
    output.mkdir()
    os.chown(output, 54321, 54321)
    # These mounts exist only within the new namespace.
    mounts = (
        f"mount --bind {output} {output}; mount -t tmpfs none /dev/shm; mount -o remount,bind,ro /; "
        'if [ -w /tmp ]; then mount --bind -o ro /tmp /tmp; fi; exec "$@"'
    )
    container = [
        *("unshare", "--mount", "--pid", "--fork", "sh", "-ec", mounts, "sh"),
        *("setpriv", "--reuid=54321", "--regid=54321", "--clear-groups"),
        *("env", "-i", "PATH=/usr/bin:/bin", "NUMBA_DEBUG_CACHE=1", prefix / "bin" / "entrypoint"),
        *("run", data / "gdp.yaml", "--output", output, "--json"),
    ]
    printed = call(*container, "--as-of", "2016-06-29", cwd="/")
    assert "data loaded" in printed and "data saved" not in printed  # nothing was compiled
    assert json.loads(printed.splitlines()[-1])["warnings"] == []

    job = subprocess.Popen(container, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, cwd="/")
    while b"Run 2" not in job.stderr.readline():
        assert job.poll() is None
    (child,) = Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()
    time.sleep(0.05)
    os.kill(int(child), signal.SIGTERM)
    assert b"Traceback" not in job.communicate()[1]
    assert (job.returncode, list(output.rglob("*.partial"))) == (143, [])
    assert json.loads(call(*container, cwd="/").splitlines()[-1])["run"] == 3
