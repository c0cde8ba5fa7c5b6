"""The files of a report, in which a label stays text."""

import csv
import html
import json
import os
import re
import shutil
import subprocess
import tomllib

import networkx as nx
import pytest

import scenarios
from netsim import InputError
from scenarios.reports.costs import draw_ranking
from scenarios.reports.curves import draw_curves
from scenarios.reports.style import looks_of
from tests.studies.small import HOSTILE, SMALL, Raises

FIGURES = {
    "gap-rounds",
    "gap-bytes",
    "gap-sim-time",
    "gap-oracle-calls",
    "consensus-error-rounds",
    "traffic",
    "timeline",
}
LABELLED = [{"name": "nids", "step": 0.5 + index / 10, "label": label} for index, label in enumerate(HOSTILE)]
BROWSER = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# Runs in a page of the test's own, since the report allows no script.
INSPECTOR = """<iframe src="{page}" width="1200" height="900" onload="
const page = this.contentDocument;
document.body.textContent = JSON.stringify({{
  scripts: page.scripts.length,
  images: [...page.images].map(image => image.naturalWidth),
  cells: [...page.querySelectorAll('td')].map(cell => cell.textContent),
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  fetched: this.contentWindow.performance.getEntriesByType('resource').length,
}})"></iframe>"""


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    """Hostile text in every place that takes a user's: description, methods, case and agents."""
    folder = tmp_path_factory.mktemp("report")
    scenario = SMALL | {"description": HOSTILE[0], "study": {"methods": LABELLED[:4], "cases": [{"label": HOSTILE[3]}]}}
    graph = nx.cycle_graph(HOSTILE[:4])
    return scenarios.sweep(scenario, graph=graph, out=folder, jobs=1), folder


def test_each_figure_is_a_pdf_a_png_and_part_of_the_page(labelled):
    _, folder = labelled
    page = (folder / "report.html").read_text(encoding="utf-8")
    for name in FIGURES | {"costs", "winners"}:
        assert (folder / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert f'<figure id="{name}"' in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}


def test_the_page_records_what_was_run_as_text(labelled):
    study, folder = labelled
    page, result = (folder / "report.html").read_text(encoding="utf-8"), study.runs[0].result
    assert "<script" not in page and html.escape(HOSTILE[0]) in page
    assert result.data_hash in page and f"numpy {result.versions['numpy']}" in page
    recorded = tomllib.loads(html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]))
    assert recorded["problem"] == SMALL["problem"] and recorded["study"]["methods"] == LABELLED[:4]


def test_labels_stay_text_in_tables_and_legends(tmp_path):
    study = scenarios.compare(SMALL, LABELLED, accuracies=1e-2, out=tmp_path, report=False, jobs=1)
    for name in ("table.csv", "medians.csv"):
        with (tmp_path / name).open(newline="", encoding="utf-8") as file:
            assert [row["method"] for row in csv.DictReader(file)] == [HOSTILE[0], "'=1+1", *HOSTILE[2:]]
    shown = [label.replace("\x1b", "\\x1b") for label in HOSTILE]
    assert all(label in str(study) for label in shown) and "\x1b" not in str(study)
    for escaped in (r"\textless{}script\textgreater{}", r"a\_b\$", r"\$\textbackslash{}frac\{\$", r"{[}1] 100\% \& \#"):
        assert escaped in (tmp_path / "table.tex").read_text(encoding="utf-8")
    looks = looks_of(study.runs)
    assert [
        text.get_text() for text in draw_curves(study.runs, looks, "rounds", "gap").figure.legends[0].texts
    ] == shown
    assert [text.get_text() for text in draw_ranking(study.runs, looks).figure.axes[0].get_yticklabels()] == shown


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_page_in_a_browser(labelled, tmp_path):
    shutil.copy(labelled[1] / "report.html", tmp_path)  # alone, without its figures
    (tmp_path / "inspector.html").write_text(INSPECTOR.format(page="report.html"))
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags = [*BROWSER.split(), *as_root, "--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    command = ["chromium", *flags, "--dump-dom", (tmp_path / "inspector.html").as_uri()]
    dump = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dump, re.S)[1]))
    assert (seen["scripts"], seen["fetched"], seen["overflow"]) == (0, 0, 0)
    assert len(seen["images"]) == 9 and min(seen["images"]) > 500
    assert set(HOSTILE[:4]) <= set(seen["cells"])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_latex_sets_the_table(tmp_path):
    cases = [{"label": label} for label in ("[1]", "*")]
    study = scenarios.sweep(SMALL | {"study": {"cases": cases}}, methods=[*LABELLED, "sdca"], seeds=2, jobs=1)
    document = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n" + study.latex() + "\\end{document}"
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "-no-shell-escape", "paper.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=200).returncode == 0


@pytest.mark.slow
def test_a_single_run_has_a_report_and_stale_figures_go(tmp_path):
    scenarios.run(SMALL, method="nids", out=tmp_path)
    assert scenarios.report(tmp_path) == tmp_path / "report.html"
    assert {path.stem for path in tmp_path.glob("figures/*")} == FIGURES
    (tmp_path / "figures/mine.png").write_text("mine")
    scenarios.report(scenarios.run(SMALL, {"network.agents": 1}, method="nids"), tmp_path)
    assert {path.stem for path in tmp_path.glob("figures/*")} == {"gap-oracle-calls", "mine"}


@pytest.mark.slow
def test_a_study_of_awkward_runs_has_a_report(tmp_path):
    figures = [
        {"x": "network.agents", "y": "loop_time"},
        {"x": "iterations", "y": "objective"},
        {"x": "no", "y": "such"},
    ]
    cases = [{"label": "convex"}, {"problem.nonconvex": 0.5, "problem.l2": 0.0}]
    methods = ["tree-cubic", {"name": "extra", "step": 1e3}, "dgd", "sdca", Raises]
    scenario = SMALL | {"study": {"cases": cases, "figures": figures, "methods": methods, "seeds": 2}}
    scenarios.sweep(scenario, {"network.agents": [1, 3]}, {"stop.max_iterations": 40}, out=tmp_path, jobs=1)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in (
        '"loop-time-network-agents"',
        '"objective-iterations"',
        "gradient norm",
        "No figure of such",
        "on purpose",
        "refused",
    ):
        assert words in page


def test_a_page_that_is_not_ours_is_not_overwritten(tmp_path):
    scenarios.run(SMALL, method="tree-cubic", out=tmp_path)
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="not a report of netsim's"):
        scenarios.report(tmp_path)
