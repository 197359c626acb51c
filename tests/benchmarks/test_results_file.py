"""The CSV file as a stored format."""

import csv
from pathlib import Path

import pytest

from skde.benchmarks import Results, run

VERSION_1 = Path(__file__).with_name("runs_v1.csv")
TEXT = VERSION_1.read_text("utf-8")
QUICK = {"dim": 2, "max_evals": 50, "progress": False}


def read(tmp_path, content):
    path = tmp_path / "runs.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Results.read_csv(path)


def test_version_1_is_read():
    results = Results.read_csv(VERSION_1)
    assert results.optimizers == ["JADE", "=DE, größer"]
    assert results.columns["seed"] == [0, 1, 0, 1]
    assert results.columns["zero"] == [1e-8] * 4
    assert results.columns["evals_to_target"] == [None, 999, None, None]
    assert results.columns["error"][0] == 0.8066596232263276
    assert results.curves[:, -1].tolist() == results.columns["error"]


def test_version_1_is_resumed(tmp_path):
    stored = read(tmp_path, TEXT)
    options = {"dim": 2, "max_evals": 1000, "target": 0.1, "path": tmp_path / "runs.csv"}
    results = run("jade", "sphere", seeds=3, progress=False, **options)
    assert results.columns["seconds"][:2] == stored.columns["seconds"][:2]
    assert len(Results.read_csv(options["path"])) == 5


def test_a_file_cut_in_a_character_or_a_number_keeps_its_whole_lines(tmp_path):
    data = TEXT.encode()
    start = data.rindex(b"\n", 0, -1) + 1
    for end in [*range(start, start + 30), *range(len(data) - 30, len(data) - 1)]:
        assert len(read(tmp_path, data[:end])) == 3
    assert len(read(tmp_path, data[:-1])) == 4


@pytest.mark.parametrize("kept", [slice(-1), slice(-2), slice(-60), slice(20), slice(0)])
def test_resuming_mends_a_torn_file(tmp_path, kept):
    path = tmp_path / "runs.csv"
    run("de", "sphere", seeds=2, path=path, **QUICK)
    path.write_bytes(path.read_bytes()[kept])
    results = run("de", "sphere", seeds=3, path=path, **QUICK)
    assert Results.read_csv(path).columns == results.columns
    assert path.read_text().count("\n") == 4


@pytest.mark.parametrize("label", ["=1+1", "+a", "-a", "@a", "'=a", "'a", 'a,"b"', "007", "größe"])
def test_labels_stay_text(tmp_path, label):
    path = tmp_path / "runs.csv"
    run({label: "de"}, "sphere", seeds=1, path=path, **QUICK)
    with path.open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["optimizer"][0] not in "=+-@"
    assert Results.read_csv(path).optimizers == [label]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        "\n" + TEXT.replace("\n", "\n\n,,,\n"),
        "".join(f"note,{line}\n" for line in TEXT.splitlines()),
        TEXT + TEXT.splitlines()[-1],
    ],
    ids=["bom", "utf-16", "crlf", "empty rows", "extra column", "repeated run"],
)
def test_other_programs_files_are_read(tmp_path, content):
    assert read(tmp_path, content).columns == Results.read_csv(VERSION_1).columns


@pytest.mark.parametrize("above", ["sep=,\n", "My runs; June\n\n", 'A "title,,,\r\n'])
def test_lines_above_the_header_are_passed_over(tmp_path, above):
    assert read(tmp_path, above + TEXT).columns == Results.read_csv(VERSION_1).columns


def test_pandas_reads_and_writes_it(tmp_path):
    frame = pytest.importorskip("pandas").read_csv(VERSION_1)
    assert read(tmp_path, frame.to_csv(sep=";")).report() == Results.read_csv(VERSION_1).report()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("skde-runs-1", "skde-runs-2"), "Upgrade skde"),
        (TEXT.replace(",2,1,", ",two,1,"), "line 3: 'two' is not a valid dim"),
        (TEXT.replace("0.8066596232263276", "nan", 1), "line 2: 'nan' is not a valid error"),
        (TEXT.replace(",2,1,", ",2,"), "line 3, does not have skde-runs-1"),
        (TEXT.replace("JADE()", "JADE(p=0.2)", 1), "mixes experiments"),
        (TEXT.encode("latin-1"), "line 4, is not UTF-8"),
        ("name,age\nx,3", "not a results file"),
        (TEXT.encode("utf-16"), "can be read, but"),
    ],
    ids=["newer", "word", "nan", "short line", "mixed", "latin-1", "foreign", "utf-16"],
)
def test_a_file_that_cannot_be_continued_is_left_whole(tmp_path, content, message):
    path = tmp_path / "runs.csv"
    data = content if isinstance(content, bytes) else content.encode()
    path.write_bytes(data)
    with pytest.raises(ValueError, match=message):
        run("de", "step", seeds=1, path=path, **QUICK)
    assert path.read_bytes() == data
