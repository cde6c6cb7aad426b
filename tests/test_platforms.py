"""What other platforms install, and what the workflow runs on them."""

import re
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement

from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("system", "machine", "newest"),
    [("darwin", "x86_64", "0.62.1"), ("darwin", "arm64", "0.68.1"), ("linux", "x86_64", "0.68.1")],
)
def test_only_intel_macs_are_held_to_the_last_numba_with_wheels_for_them(system, machine, newest):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    platform, versions = {"sys_platform": system, "platform_machine": machine}, ["0.62.1", "0.63.0", "0.68.1"]
    for requirement in map(Requirement, project["dependencies"]):
        if requirement.name == "numba" and (not requirement.marker or requirement.marker.evaluate(platform)):
            versions = list(requirement.specifier.filter(versions))
    assert versions[-1] == newest


def test_the_workflow_runs_the_readmes_commands():
    jobs = yaml.safe_load((ROOT / ".github" / "workflows" / "platforms.yml").read_text("utf-8"))["jobs"]
    steps = {step.get("run") for job in jobs.values() for step in job["steps"]}
    scripts = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    with_make, without = (script for script in scripts if "--fetch" not in script)
    assert {line.partition("#")[0].strip() for line in (with_make + without).splitlines()} <= steps
