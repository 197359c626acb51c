"""Statistics and tables, on runs whose errors are written by hand."""

import numpy as np
import pytest

from skde.benchmarks import Results
from skde.benchmarks._papers import PAPERS
from skde.benchmarks._papers.comparison_tables import Beside
from skde.benchmarks._papers.protocol import Experiment, Published, Row
from skde.benchmarks._run_record import FRACTIONS, Run


def runs(optimizer, problem, errors):
    setting = (1000, 0.5, 0.0, "DE()", "p")
    return [
        Run(optimizer, problem, 2, seed, *setting, 1000, error, error, hit, 0.0, curve)
        for seed, error in enumerate(errors)
        for hit, curve in [(100 * (seed + 1) if error <= 0.5 else None, (error,) * len(FRACTIONS))]
    ]


RESULTS = Results(
    runs("A", "win", [0, 0, 3, 5]) + runs("B", "win", [6, 7, 8, 9])
    + runs("A", "same", [0] * 4) + runs("B", "same", [0] * 4)
    + runs("A", "mixed", [1, 3, 5, 7]) + runs("B", "mixed", [2, 4, 6, 8])
    + runs("A", "alone", [1])
)  # fmt: skip


def test_summary():
    first = {name: column[0] for name, column in RESULTS.summary().items()}
    assert first == {
        "problem": "win",
        "dim": 2,
        "optimizer": "A",
        "runs": 4,
        "mean": 2,
        "std": pytest.approx(np.sqrt(18 / 3)),
        "median": 1.5,
        "success_rate": 0.5,
        "evals_to_target": 150,
    }


def test_rank_sum_counts():
    # Two separate groups of four have p = 2/70.
    assert RESULTS.compare() == {"B": (1, 2, 0)}
    assert RESULTS.compare("B") == {"A": (0, 2, 1)}
    assert RESULTS.compare(level=0.01) == {"B": (0, 3, 0)}


def test_the_rank_sum_test_ignores_an_outlier_that_turns_the_mean():
    results = Results(runs("A", "p", [*range(9), 1e6]) + runs("B", "p", range(10, 20)))
    assert results.compare() == {"B": (1, 0, 0)}
    assert results.mean_ranks() == {"A": 2, "B": 1}


def test_rounding_decides_no_test_and_no_rank():
    results = Results(runs("A", "p", [300] * 9) + runs("B", "p", [300 + 2e-13] * 9))
    assert results.compare() == {"B": (0, 1, 0)}
    assert results.mean_ranks() == {"A": 1.5, "B": 1.5}


def test_mean_ranks_share_ties_and_skip_incomplete_problems():
    assert RESULTS.mean_ranks() == pytest.approx({"A": 3.5 / 3, "B": 5.5 / 3})


def test_report():
    lines = RESULTS.report("markdown").splitlines()
    assert "| win | 2 | 2 ± 2.4 | 7.5 ± 1.3 (+) |" in lines
    assert "| alone | 2 | 1 | n/a |" in lines
    assert "| Wins/ties/losses |  |  | 1/2/0 |" in lines
    assert "| win | 2 | 150 (50%) | 0% |" in lines


@pytest.mark.parametrize(
    ("format", "expected"),
    [
        ("text", r"[a]|<b>_c_d & 5% \x"),
        ("markdown", r"\[a\]\|\<b\>\_c_d \& 5% \\x"),
        ("latex", r"{[}a{]}\textbar{}\textless{}b\textgreater{}\_c\_d \& 5\% \textbackslash{}x"),
    ],
)
def test_names_are_escaped_in_titles_headers_and_rows(format, expected):
    name = r"[a]|<b>_c_d & 5% \x"
    report = Results(runs(name, name, [1, 2]) + runs("B", name, [1, 2])).report(format)
    assert report.count(expected) == 5


def test_bad_input():
    with pytest.raises(ValueError, match="Did you mean 'latex'"):
        RESULTS.report("latx")
    with pytest.raises(ValueError, match="Unknown reference 'C'"):
        RESULTS.compare("C")
    with pytest.raises(ValueError, match="no finished runs"):
        Results([]).report()


def test_ours_beside_the_published_figures():
    rows = [Row("f1", "suite/p", 1000, 0.5)]
    experiment = Experiment("", "Paper", "", 2, 50, rows, {"A": 0, "B": 0}, 1e-8, {"B": "0/1/0"})
    published = {("f1", "A"): Published(1e-14, 1e-14, 1, 200), ("f1", "B"): Published(20, 1, 0)}
    ours = runs("A", "suite/p", [0] * 4) + runs("B", "suite/p", [6, 7, 8, 9])
    errors, speed = Beside(experiment, ours, published).tables()
    assert errors.rows[1:] == [
        ["f1", "0", "0", "7.5 ± 1.3 (+) !", "20 ± 1"],
        ["A +/=/-, test", "", "", "1/0/0", "0/1/0"],
        ["A +/=/-, means", "", "", "1/0/0", "1/0/0"],
    ]
    assert speed.rows[1] == ["f1", "250 (100%)", "200 (100%)", "1.25", "0%", "0%", ""]


def test_published_counts_cover_their_tables():
    for experiment in (experiment for paper in PAPERS.values() for experiment in paper):
        for rival, claim in experiment.claims.items():
            assert rival in experiment.optimizers
            assert sum(map(int, claim.split("/"))) == len(experiment.rows)
