"""Four hosts, as network namespaces that this test makes and removes. Nothing leaves them."""

import os
import shutil
import subprocess
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file, load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from scenarios import read_result
from tests.commands import counts, ended, netsim, started, wait_for

HOSTS = range(4)
PREFIX = f"netsim-test-{os.getpid()}"
SCENARIO = """
[problem]
data = "all.svm"
l2 = 1e-2
standardize = true
partition = "by-label"
[network]
latency = "10ms"
[method]
name = "lc3rqn"
[stop]
tolerance = 1e-8
[runtime]
checkpoint_every = 10
"""


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, capture_output=True)


@pytest.fixture
def switch():
    """The name of the namespace that holds the bridge."""
    switch = f"{PREFIX}-switch"
    with ExitStack() as stack:
        try:
            for name in (switch, *(f"{PREFIX}-{host}" for host in HOSTS)):
                ip(f"netns add {name}")
                stack.callback(ip, f"netns delete {name}")
        except (OSError, subprocess.CalledProcessError) as error:
            if os.environ.get("NETSIM_REQUIRE_NAMESPACES"):
                raise
            pytest.skip(f"network namespaces need iproute2 and root: {error}")
        ip(f"-n {switch} link add name hub up type bridge")
        for host in HOSTS:
            ip(f"-n {switch} link add name port{host} type veth peer name eth0 netns {PREFIX}-{host}")
            ip(f"-n {switch} link set port{host} master hub up")
            ip(f"-n {PREFIX}-{host} address add 10.99.0.{host + 1}/24 dev eth0")
            ip(f"-n {PREFIX}-{host} link set eth0 up")
        yield switch


@contextmanager
def workers(folder, out, *options):
    command = "worker", "s.toml", "--cluster", "cluster.toml", "--key", "own.key", "--data", "own.svm", "--json"
    with ExitStack() as stack:
        yield [
            stack.enter_context(
                started(
                    *command,
                    "--out",
                    out,
                    *options,
                    cwd=folder / f"host{host}",
                    before=["ip", "netns", "exec", f"{PREFIX}-{host}"],
                )
            )
            for host in HOSTS
        ]


@pytest.mark.slow
def test_four_hosts_reach_the_optimum_through_a_cut_link_and_a_killed_host(switch, tmp_path):
    features, labels = load_breast_cancer(return_X_y=True)
    dump_svmlight_file(features, labels, str(tmp_path / "all.svm"), zero_based=False)
    (tmp_path / "s.toml").write_text(SCENARIO)
    assert netsim("split", "s.toml", "--out", ".", "--shards", 4, cwd=tmp_path)[0] == 0
    assert netsim("keys", ".", *(f"10.99.0.{host + 1}:7000" for host in HOSTS), cwd=tmp_path)[0] == 0
    for host in HOSTS:
        (home := tmp_path / f"host{host}").mkdir()
        shutil.copy(tmp_path / "s.toml", home)
        shutil.copy(tmp_path / "cluster.toml", home)
        shutil.move(tmp_path / f"worker-{host}.key", home / "own.key")
        shutil.move(tmp_path / f"shard-{host}.libsvm", home / "own.svm")

    def outcome(processes, out):
        endings = [ended(process) for process in processes]
        assert [code for code, _, _ in endings] == [0] * 4, endings
        return counts(endings[0][1]), np.load(tmp_path / "host0" / out / "iterates.npy").tobytes()

    def under_way(processes, out):
        wait_for(lambda: any((tmp_path / "host2" / out).glob("worker-2/checkpoint-[2-9]0.bin")), *processes)

    with workers(tmp_path, "calm") as processes:
        calm = outcome(processes, "calm")
    fit = LogisticRegression(C=1 / (1e-2 * len(labels)), fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    optimum = fit.fit(StandardScaler().fit_transform(features), labels).coef_[0]
    for host in HOSTS:
        assert read_result(tmp_path / f"host{host}/calm/worker-{host}").x == pytest.approx(optimum, abs=1e-6)

    with workers(tmp_path, "cut") as processes:
        under_way(processes, "cut")
        ip(f"-n {switch} link set port2 down")
        time.sleep(3.5)  # long enough for the heartbeats to drop the connections
        assert all(process.poll() is None for process in processes)
        ip(f"-n {switch} link set port2 up")
        assert outcome(processes, "cut") == calm

    with workers(tmp_path, "killed") as processes:
        under_way(processes, "killed")
        ip(f"-n {switch} link set port2 down")  # a dead host sends no goodbye
        processes[2].kill()
        for host in (0, 1, 3):
            code, _, error = ended(processes[host])
            assert code == 4 and "worker 2 (10.99.0.3:7000) has died or cannot be reached" in error
    assert (tmp_path / "host0/killed/checkpoint.bin").exists()
    ip(f"-n {switch} link set port2 up")
    with workers(tmp_path, "killed", "--resume") as processes:
        assert outcome(processes, "killed") == calm
