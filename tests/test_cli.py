import inspect
import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer

import zoo
from zoo import cli

pytestmark = pytest.mark.brief
QUICK = ["--chains", "2", "--draws", "50", "--warmup", "50"]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["zoo", *words])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed.out + printed.err

    return run


@pytest.mark.slow
def test_from_a_simulated_file_to_a_comparison(run):
    assert "--utility (required)" in run("models", "adoption")
    run("simulate", "adoption", "--output", "made", "--households", "200", "--effect=1,0.5")
    assert pd.read_csv("made/simulated_truth.csv", index_col=0).loc["effect[closeness]", "value"] == 0.5
    table = pd.read_csv("made/simulated_table.csv")
    table.assign(household="=" + table["household"].astype(str)).to_csv("homes.csv", index=False)
    fit = ["fit", "adoption", "homes.csv", "--utility", "common + own", *QUICK]
    printed = run(*fit, "--effect", "closeness", "--selection", "pareto", "--cap", "--output", "game.nc")
    assert "effect[closeness]" in printed and "NOT CONVERGED" in printed and "Sampling by NUTS: 100%" in printed
    assert "Sampling" not in run(*fit, "--effect", "None", "--priors", "wide", "--output", "probit.nc", "--no-progress")
    assert "utility[own]" in run("summary", "game.nc")
    assert "elpd less the best" in run("summary", "game.nc", "probit.nc", "--output", "both.tex")
    assert "game & probit" in " ".join(Path("both.tex").read_text("utf-8").split())
    assert "too few effective draws" in run("diagnose", "game.nc", status=3)
    assert run("compare", "probit.nc", "game.nc").splitlines()[1].startswith("game.nc")
    assert "share with 2 adopters" in run("check", "game.nc")
    assert "tight: " in run("sensitivity", "game.nc", "--priors", "tight", "--no-refit", "--output", "leaning.csv")
    assert {"quantity", "prior", "changes", "scaling_diagnosis"} <= set(pd.read_csv("leaning.csv"))
    run("report", "probit.nc", "--output", "probit.html", "--no-refit")
    assert "This fit has no effect of one member" in Path("probit.html").read_text("utf-8")
    run("log-likelihood", "game.nc", "--output", "game.nc")
    assert zoo.load("game.nc")["log_likelihood"].sizes["household"] == 200
    run("predict", "game.nc", "--data", "homes.csv", "--output", "predicted.csv")
    predicted = pd.read_csv("predicted.csv")
    assert len(predicted) == 200 and predicted["household"][0] == "'=1"
    assert list(predicted) == ["household", "row[0]", "row[1]", "adopters", "adopted[0]", "adopted[1]"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["example", "adoption", "--output", "absent/fit.nc"], "there is no folder"),
        (["example", "adoption", "--output", "."], "is a folder"),
        (["example", "adoptoin"], "Did you mean 'adoption'"),
        (["example", "adoption", "--selektion", "kernel"], "Did you mean '--selection'"),
        (["fit", "adoption", "absent.csv"], "--utility is required"),
        (["fit", "adoption", "absent.csv", "--utility", "age"], "no such file"),
        (["fit", "adoption", "mine.csv", "--utility", "age", "--output", "mine.csv"], "would be overwritten"),
        (["example", "adoption", "--output", "fit.xlsx"], "End the name with .nc"),
        (["example", "adoption", "--output", "run", "--checkpoint", "./run"], "also the checkpoint's folder"),
        (["summary", "fit.nc", "--output", "mine.csv"], "would be overwritten"),
        (["sensitivity", "fit.nc", "--output", "table.tex"], "End the name with .csv"),
        (["report", "fit.nc", "--output", "report.pdf"], "End the name with .html"),
        (["simulate", "adoption", "--output", "made", "--households", "many"], "--households cannot be 'many'"),
    ],
)
def test_mistakes_are_refused_before_sampling(run, monkeypatch, tmp_path, words, message):
    (tmp_path / "mine.csv").write_text("household,age\n")
    monkeypatch.setattr(zoo, "fit", lambda *_, **__: pytest.fail("sampled"))
    assert message in run(*words, status=1)


def test_coviewing_takes_a_second_table_and_lists(run):
    run("simulate", "coviewing", "--output", "made", "--households", "20", "--occasions", "50", "--members", "ann, bo")
    fit = ["fit", "coviewing", "made/simulated_viewing.csv", "--members", "ann,bo"]
    fit += ["--households", "made/simulated_households.csv", "--demographics", "{'habit': 'income'}"]
    assert "habit depends on ann: income, bo: income" in run(*fit, "--check")
    assert "smoothing" in run(*fit, *QUICK, "--rival", "frequencies", "--output", "fit.nc")
    tables = ["--data", "made/simulated_viewing.csv", "--data", "made/simulated_households.csv"]
    run("predict", "fit.nc", *tables, "--output", "predicted.csv")
    predicted = pd.read_csv("predicted.csv")
    assert len(predicted) == 1000 and {"household", "occasion", "watching[ann]", "showing[news]"} <= set(predicted)


@pytest.mark.slow
def test_audience_takes_a_schedule_and_viewers(run):
    run("simulate", "audience", "--output", "made", "--viewers", "60", "--days", "1", "--channels", "2")
    fit = ["fit", "audience", "made/simulated_viewing.csv", "--schedule", "made/simulated_schedule.csv"]
    fit += ["--viewers", "made/simulated_viewers.csv", "--demographics", "female", "--axes", "1"]
    assert "in_progress" in run(*fit, *QUICK, "--output", "fit.nc")
    run("predict", "fit.nc", "--output", "predicted.csv")
    assert pd.read_csv("predicted.csv").filter(like="chosen").sum(axis=1).tolist() == pytest.approx([1] * 60 * 13)


def test_codes_and_keys_on_the_command_line_and_labels_in_any_script(monkeypatch, tmp_path):
    table = zoo.adoption.simulate(households=20).table.assign(town=["A", "A", "\u0411", "\u0411"] * 10)
    table.assign(own=[-999, *table["own"][1:]]).to_csv(tmp_path / "a.csv", index=False)
    words = ["fit", "adoption", str(tmp_path / "a.csv"), "--utility", "own + town", "--household", "town,household"]
    for missing in ("-999,-9", "{'own': [-999]}"):
        monkeypatch.setattr(sys, "stdout", redirected := io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
        monkeypatch.setattr(sys, "argv", ["zoo", *words, "--missing", missing, "--drop-missing", "--check"])
        with pytest.raises(SystemExit, match="0"):
            cli.main()
        printed = redirected.buffer.getvalue().decode()
        assert "town[T.\u0411]" in printed and "1 of 20 ('A, 1')" in printed


def test_help_imports_neither_jax_nor_pandas():
    script = """
import sys, typer, zoo.cli
assert set(zoo.__all__) <= set(dir(zoo))
for words in [[], *([name] for name in typer.main.get_command(zoo.cli.app).commands)]:
    assert zoo.cli.app([*words, "--help"], standalone_mode=False) == 0
assert not {"jax", "numpy", "pandas"} & sys.modules.keys()
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[1])
    assert printed.count(b"Usage:") > 10


@pytest.mark.parametrize("command", ["fit", "example"])
def test_each_setting_of_a_fit_has_a_flag_with_the_same_default(command):
    keywords = inspect.signature(zoo.fit).parameters.values()
    defaults = {each.name: each.default for each in keywords if each.kind is each.KEYWORD_ONLY}
    flags = {each.name: each.default for each in typer.main.get_command(cli.app).commands[command].params}
    assert {name for name, default in defaults.items() if flags.get(name, "absent") != default} == {"vectorise"}
