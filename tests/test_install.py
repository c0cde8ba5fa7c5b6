"""The package as a user gets it."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
@pytest.mark.parametrize("source", [str(ROOT), f"git+{ROOT.as_uri()}"], ids=["wheel", "git"])
def test_an_installed_netsim_runs_quickstart_in_any_folder(tmp_path, source):
    if source.startswith("git+") and not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    python = tmp_path / "env/bin/python"
    subprocess.run([sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-deps", source], check=True)
    # The dependencies come from this environment; its .pth files, which lead to the checkout, are not read.
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    for transport in ("sim", "zmq"):
        command = [
            tmp_path / "env/bin/netsim",
            "run",
            "quickstart",
            "--json",
            "--set",
            f"runtime.transport={transport}",
        ]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        assert json.loads(done.stdout)["status"] == "converged"
