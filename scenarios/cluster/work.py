"""One worker's part in a run on many machines. Worker 0 also conducts and observes."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from agents.runtime.agent import Agent
from agents.runtime.snapshot import Duty
from netsim import InputError, RunError
from netsim.transports.zeromq.conductor import Conductor
from netsim.transports.zeromq.mesh import Mesh
from netsim.transports.zeromq.worker import Worker
from scenarios.cluster.agreement import Council, digest, scenario_facts
from scenarios.cluster.joining import Invitation, joined
from scenarios.cluster.site import prepare_site, roster_for
from scenarios.cluster.vault import Vault
from scenarios.observing.observer import Progress
from scenarios.runs.checkpoint import fixed_tables
from scenarios.runs.conclusion import versions
from scenarios.runs.execute import Run
from scenarios.runs.folder import check_free, claim, read_result, remove_checkpoints, worker_folder, write_result
from scenarios.runs.model import coefficients, scores_on_test_rows
from scenarios.runs.result import INTERRUPTED, Result
from scenarios.runs.tuning import tuned
from scenarios.settings.load import load_scenario
from scenarios.settings.scenario import Scenario
from scenarios.setup.prepare import Setup, prepare


@dataclass(frozen=True)
class Orders:
    """What a worker is asked to do, besides the scenario."""

    data: list[str]  # this site's own files, with {rank} for its rank; none if every worker reads problem.data
    out: Path | None
    overwrite: bool
    resume: bool


def work(scenario: Scenario, invitation: Invitation, orders: Orders, progress: Progress | None) -> tuple[int, Result]:
    """This worker's rank, and the result as it has it."""
    began = time.perf_counter()
    scenario = load_scenario(scenario, {"runtime.transport": "zmq"})
    failed: Result | None = None
    try:
        with joined(invitation, scenario.runtime) as mesh, threadpool_limits(limits=1):
            member = _Member(mesh, scenario, orders)
            if mesh.rank:
                return mesh.rank, member.follow()
            result = member.lead(progress, began)
            if result.status == "failed":
                failed = result
                raise RunError("worker 0 was interrupted" if result.reason == INTERRUPTED else result.reason)
            return 0, result
    except RunError:  # leaving the mesh by an error has told the other workers
        if failed is None:
            raise
        return 0, failed


class _Member:
    def __init__(self, mesh: Mesh, scenario: Scenario, orders: Orders) -> None:
        self._mesh, self._orders, self._council = mesh, orders, Council(mesh)
        self._folder = orders.out and worker_folder(orders.out, mesh.rank)
        if orders.out and self._folder:
            if not orders.resume:
                check_free(self._folder if mesh.rank else orders.out, orders.overwrite)
            elif not (self._folder / "scenario.toml").is_file():
                raise InputError(f"there is no run to resume in {self._folder}")
        flags = {"--data": bool(orders.data), "--out": bool(orders.out), "--resume": orders.resume}
        cluster = {"the digest of the workers' keys, in order,": digest([card.key for card in mesh.cards])}
        self._council.insist_on_same(scenario_facts(scenario) | flags | cluster | {"netsim": versions()["netsim-opt"]})
        self._setup = setup = self._prepare(scenario)
        assert setup.dataset is not None
        network, data_hash = setup.network, setup.dataset.fingerprint
        self._council.insist_on_same(
            {"the graph's digest": digest([(e, network.link_between(*e)) for e in network.edges])}
        )
        if not orders.data:
            self._council.insist_on_same({"the data's digest": data_hash[:12]}, ". A site's own file goes in --data")
        elif len(set(self._council.gather(data_hash[:12]))) < len(mesh.cards):
            setup.notes.append("some sites hold the very same rows: does --data lack {rank}?")
        self._roster = roster_for(network.agents, self._council)
        self._hosted = self._roster.hosted_by(mesh.rank)
        self._vault = self._folder and Vault(self._folder, self._hosted, data_hash)
        if orders.out and self._folder:
            self._take_folders(orders.out, self._folder)

    def lead(self, progress: Progress | None, began: float) -> Result:
        mesh, setup = self._mesh, self._setup
        if ended := self._converged_already():
            self._council.gather(None)
            self._finish(ended)
            return ended
        run = Run(setup, self._orders.out, progress)
        conductor = Conductor(mesh, self._roster, run.observer, setup.network.lasting_damage())
        if run.checkpoints:
            run.checkpoints.on_commit = partial(conductor.tell_all, "committed")
        if self._orders.resume:
            run.go_back()
        serve = self._enlist((asdict(run.duty), run.checkpoints.iteration if run.checkpoints else None))

        def launch() -> None:
            serve()
            mesh.wait_until(lambda: conductor.finished)

        result = run.watch(launch, began)
        if result.status != "failed":
            self._finish(result)
        return result

    def follow(self) -> Result:
        self._enlist(None)()
        return self._finish(None)

    def _take_folders(self, out: Path, own: Path) -> None:
        scenario = self._setup.resolved()
        if self._orders.resume:
            before, now = fixed_tables(load_scenario(own).written), fixed_tables(scenario)
            if changed := [name for name in now if now[name] != before[name]]:
                raise InputError(f"cannot resume the run in {own}: its {changed[0]} has changed")
            return
        if self._mesh.rank == 0:
            claim(out, scenario, self._orders.overwrite)
        claim(own, scenario, overwrite=True)

    def _converged_already(self) -> Result | None:
        out = self._orders.out
        if out and self._orders.resume and (out / "result.json").exists():
            return result if (result := read_result(out)).status == "converged" else None
        return None

    def _prepare(self, scenario: Scenario) -> Setup:
        rank = self._mesh.rank
        if self._orders.data:
            paths = [Path(name.replace("{rank}", str(rank))) for name in self._orders.data]
            return prepare_site(scenario, paths, self._council)
        if rank == 0:
            setup = tuned(prepare(scenario))
            self._council.gather(setup.resolved()["method"])
            return setup
        # Worker 0 alone needs the optimum, and it alone chooses and tunes the method.
        method = self._council.gather(None)[0] | ({"name": scenario.method.name} if ":" in scenario.method.name else {})
        blind = load_scenario(scenario, {"method": method, "observe.optimum": "unknown", "stop.gap": None})
        return replace(prepare(blind), scenario=scenario, notes=[])

    def _enlist(self, plan: tuple[dict[str, Any], int | None] | None) -> Callable[[], None]:
        """Learn worker 0's plan, and return the call that runs this worker's agents."""
        mesh, setup, vault = self._mesh, self._setup, self._vault
        wirings = [setup.network.wiring(agent) for agent in self._hosted]
        worker = Worker(mesh, self._roster, wirings, vault.intercept if vault else None)
        if (plan := self._council.gather(plan)[0]) is None:  # nothing is left to do
            return lambda: None
        duty, checkpoint = plan
        saved = vault.load(checkpoint) if vault and checkpoint else {}
        if vault:
            mesh.on_note["committed"] = lambda rank, iteration: vault.forget_before(0 if rank else iteration)
        problem = setup.problem
        agents = {
            i: Agent(setup.method, problem.parts[i], problem.given, Duty(**duty), saved.get(i)) for i in self._hosted
        }
        return lambda: worker.serve(agents)

    def _finish(self, ended: Result | None) -> Result:
        """Every site ends with the model, in its own folder, and judges it on its own test rows."""
        summary, x, rows = self._council.gather(ended and (ended.summary(), ended.x, ended.rows))[0]
        self._mesh.drain(self._setup.scenario.runtime.deadline)
        setup, loss = self._setup, self._setup.problem.given.loss
        assert setup.dataset is not None
        del summary["format"]
        with np.errstate(all="ignore"):
            own = {"test": loss and scores_on_test_rows(setup.dataset, loss, x), "data_hash": setup.dataset.fingerprint}
        result = Result(
            **summary | own,
            scenario=setup.resolved(),
            rows=rows,
            iterates=x[None, :],
            coefficients=coefficients(setup.dataset, loss, x) if loss else [],
            network={"agents": [], "edges": []},
        )
        if self._folder:
            write_result(self._folder, result)
            if result.status == "converged":
                remove_checkpoints(self._folder)
        return result
