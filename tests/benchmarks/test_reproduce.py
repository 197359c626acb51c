"""The papers' protocols and the command line."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import extra

from skde import DE
from skde.benchmarks import Results, _cli, reproduce, run
from skde.benchmarks._papers import PAPERS
from skde.benchmarks._papers.comparison_tables import Beside
from skde.benchmarks._papers.protocol import Row, read_published
from skde.benchmarks._problems.catalogue import NAMES
from skde.benchmarks._reproduce import _tasks
from skde.benchmarks._runner import run_tasks
from skde.benchmarks._task import settings_text

EXPERIMENTS = [(paper, e) for paper, experiments in PAPERS.items() for e in experiments]
QUICK_RUN = "run --problems sphere sade/f20 --dims 2 3 --runs 2 --evals-per-dim 20 --jobs 1"


@pytest.mark.parametrize(("paper", "experiment"), EXPERIMENTS, ids=lambda x: getattr(x, "key", x))
def test_every_column_runs_and_has_published_figures(paper, experiment):
    published = read_published(paper, experiment.key)
    assert {function for function, _ in published} == {row.label for row in experiment.rows}
    assert {optimizer for _, optimizer in published} == set(experiment.optimizers) - {
        "DEEP-accumulated"
    }
    assert {row.problem for row in experiment.rows} <= set(NAMES)
    results = run(experiment.optimizers, "sphere", dim=2, seeds=1, max_evals=500, progress=False)
    assert np.isfinite(results.columns["error"]).all()


def test_experiments_that_share_a_file_agree_on_its_settings():
    seen = {}
    for _, e in EXPERIMENTS:
        for label, optimizer in e.optimizers.items():
            assert seen.setdefault((e.file, label), settings_text(optimizer)) == settings_text(
                optimizer
            )
        for row in e.rows:
            settings = (row.max_evals, row.target, e.zero)
            assert seen.setdefault((e.file, row.problem), settings) == settings


def test_the_gade_papers_own_counts_follow_from_its_figures():
    published = read_published("gade", "30d")
    signs = [
        np.sign(published[f"f{k}", "DE"].mean - published[f"f{k}", "GADE"].mean)
        for k in range(1, 26)
    ]
    assert [signs.count(sign) for sign in (1, 0, -1)] == [19, 3, 3]  # its Table 6 says 19, 4, 2


def test_a_row_of_a_paper_is_reproduced(tmp_path):
    options = {"dims": 10, "functions": "F1", "optimizers": "sade", "runs": 3}
    report = reproduce("sade", folder=tmp_path, progress=False, **options)
    results = Results.read_csv(tmp_path / "sade-10d.csv")
    count = results.summary()["evals_to_target"][0]
    assert count == pytest.approx(8375, rel=0.15)
    assert f"{count:,.0f} (100%)  8,375 (100%)  {count / 8375:.2f}" in report


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paper": "dad"}, "Did you mean 'dade'"),
        ({"dims": 10}, "Unknown dimension '10'"),
        ({"tables": "cec"}, "Did you mean 'cec2014'"),
        ({"functions": ["f1", "f31"]}, "Unknown function 'f31'"),
        ({"optimizers": "GADE"}, "Unknown optimizer 'GADE'"),
        ({"runs": 0}, "runs must be"),
        ({"format": "html"}, "Unknown format"),
        ({"paper": "deep", "functions": "Tersoff", "optimizers": "DE"}, "No table has both"),
    ],
)
def test_bad_choices_fail_before_any_run(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        reproduce(**{"paper": "dade", "folder": tmp_path, **options})
    assert not list(tmp_path.iterdir())


def test_run_and_report_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = [*QUICK_RUN.split(), "--optimizers", "jade", "DE(strategy='best/1/bin')"]
    assert _cli.main(command) == 0
    first = capsys.readouterr()
    assert "12/12" in first.err
    assert "DE(strategy='best/1/bin')" in first.out
    assert _cli.main(["report", "results.csv"]) == 0
    assert capsys.readouterr().out == first.out


def test_reproduce_command(tmp_path, capsys):
    command = "reproduce cade --tables early --functions step --runs 1 --jobs 1 --format markdown"
    assert _cli.main([*command.split(), "--out", str(tmp_path)]) == 0
    assert "| 2.4 ± 1.6 |" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("optimizer", "message"),
    [("DE(pop_size=print(1))", "Cannot read"), ("DE(50)", "Cannot read"), ("DE(pop=5)", "'pop'")],
)
def test_a_bad_optimizer_is_a_message_and_not_a_traceback(optimizer, message, capsys):
    assert _cli.main([*QUICK_RUN.split(), "--optimizers", optimizer]) == 2
    assert message in capsys.readouterr().err


def test_the_module_runs():
    command = [sys.executable, "-m", "skde.benchmarks", "list"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "cec2014/f30" in output
    assert "jadeep-30d" in output


@pytest.mark.slow
def test_a_page_holds_its_command_its_tables_and_a_figure(tmp_path, monkeypatch, capsys):
    extra("matplotlib").use("Agg")
    monkeypatch.chdir(tmp_path)
    line = (
        "reproduce sade --tables 10d periods --functions f1 f8 --optimizers SaDE --runs 2,periods=1"
    )
    assert _cli.main([*line.split(), "--page", "p/sade.txt"]) == 2
    assert ".md" in capsys.readouterr().err and not list(tmp_path.iterdir())
    assert _cli.main([*line.split(), "--page", "p/sade.md", "--jobs", "1"]) == 0
    page = (tmp_path / "p/sade.md").read_text("utf-8")
    assert line in page and "10-D, 2 runs" in page and "VIII, 10-D, 1 runs" in page
    assert (tmp_path / "p/sade.png").read_bytes().startswith(b"\x89PNG")


def test_the_deep_paper_counts_fewer_evaluations_as_a_win_where_all_errors_are_zero():
    table = next(e for e in PAPERS["deep"] if e.key == "jadeep-30d")
    optimizers = {"JADEEP": DE(pop_size=20), "JADE": DE(pop_size=80)}
    table = replace(table, rows=[Row("F1", "sphere", 20_000, 1e-8)], optimizers=optimizers)
    runs = run_tasks(_tasks(replace(table, dim=2), 5), None, 1, False)
    for counts_speed, mark in [(True, "0 (+)"), (False, "0 (=)")]:
        beside = Beside(replace(table, counts_speed=counts_speed), runs, {})
        assert beside.tables()[0].rows[1][3] == mark
