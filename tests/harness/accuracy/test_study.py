import io
import json
import pickle
from dataclasses import replace
from statistics import stdev

import pytest
from rich.console import Console

from data import datasets
from data.split import split
from harness.cli import dispatch
from harness.execution.local import Local
from harness.studies.accuracy import cells, families, figures, study
from harness.studies.accuracy.study import AccuracyPlan
from protocols.models.cryptorec import training
from protocols.models.cryptorec.kind import CRYPTOREC
from reports import paper
from reports.accuracy.record import FULL, PRINTED, AccuracyRecord
from reports.accuracy.screen import FORMATS
from reports.records import from_json, to_json

TINY = datasets.load("tiny")
PLAN = AccuracyPlan(TINY, ["cryptorec", "bias-only"], repeats=2, dim=4)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path / "cache"))


def here(job, todo, on_done):
    """Runs the cells in this process, where a test can watch them."""
    return [job(cell) for cell in todo]


def accuracy(*words):
    return dispatch(["accuracy", "--dataset=tiny", "--dim=4", "--workers=1", *map(str, words)])


def shown(record, form="rich"):
    console = Console(file=io.TextIOWrapper(io.BytesIO(), "ascii"), width=80)
    console.print(FORMATS[form](record))
    console.file.seek(0)
    return console.file.read()


def test_every_row_on_synthetic_ratings(tmp_path):
    assert accuracy("--repeats=1", "--json", tmp_path / "a.json") == 0
    record = from_json((tmp_path / "a.json").read_bytes(), AccuracyRecord)
    assert [result.model for result in record.results] == list(families.FAMILY_OF)
    ranking = {"ease", "ease-fixed", "most-popular", "ease-full", "implicit-als"}
    assert {r.model for r in record.results if r.rmse is None} == ranking
    assert all(result.paper_rmse is None for result in record.results)
    ours, benchmark = record.result("cryptorec"), record.result("i-autorec")
    assert ours.loss == pytest.approx(ours.rmse / benchmark.rmse - 1)
    for form in FORMATS:
        text = " ".join(shown(record, form).split())
        assert "cannot be compared with the paper's" in text and f"{ours.rmse:.4f}" in text
        assert "RMSE against re-training step" in text


def test_each_repeat_has_its_own_split_and_agrees_with_run():
    result = study.study(replace(PLAN, seed=3), here).result("cryptorec")
    wanted = []
    for seed in 3, 4:
        parts = split(TINY.ratings, seed)
        model = training.train(parts.server, training.Settings(dim=4, seed=seed))
        wanted.append(CRYPTOREC.held_out_rmse(model, parts))
    assert result.rmse_repeats == pytest.approx(wanted)
    assert (result.rmse, result.rmse_std) == pytest.approx((sum(wanted) / 2, stdev(wanted)))


def test_the_papers_figures_stand_only_beside_its_own_ratings_and_d():
    real = replace(TINY, name="ml1m", synthetic=False)
    plan = AccuracyPlan(real, ["item-knn"], repeats=1)
    record = study.study(plan, here)
    assert record.results[0].paper_rmse == 0.8872 and "0.8872" in shown(record)
    assert from_json(to_json(record), AccuracyRecord) == record
    others = replace(real, synthetic=True), replace(real, name="ml100k")
    for other in replace(plan, dim=499), *(replace(plan, dataset=each) for each in others):
        record = study.study(other, here)
        assert record.not_comparable and record.results[0].paper_rmse is None


def test_an_interrupted_study_resumes_and_damaged_cells_run_again():
    def interrupted(job, todo, on_done):
        here(job, todo[:3], on_done)
        raise KeyboardInterrupt

    def counting(job, todo, on_done):
        counts.append(len(todo))
        return here(job, todo, on_done)

    counts = []
    with pytest.raises(KeyboardInterrupt):
        study.study(PLAN, interrupted)
    first = study.study(PLAN, counting)
    assert study.study(PLAN, counting) == first
    cut, older = (cell.path for cell in PLAN.cells[:2])
    cut.write_bytes(cut.read_bytes()[:40])
    older.write_text(json.dumps({"format_version": 1, "outcome": {}}))
    assert study.study(PLAN, counting) == first
    assert counts == [1, 2]


def test_whatever_fixes_an_outcome_names_its_cell(monkeypatch):
    changed = replace(TINY, ratings=replace(TINY.ratings, values=6 - TINY.ratings.values))
    plans = PLAN, replace(PLAN, dim=5), replace(PLAN, seed=1), replace(PLAN, dataset=changed)
    paths = {plan.cells[0].path for plan in plans}
    for module in training, cells:
        monkeypatch.setattr(module, "VERSION", -1)
        paths.add(PLAN.cells[0].path)
    assert len(paths) == 6


def test_workers_with_a_cache_of_their_own_give_the_same_rows(tmp_path, monkeypatch):
    def elsewhere(job, todo, on_done):
        with monkeypatch.context() as there:
            there.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path / "there"))
            return Local(2).map(job, pickle.loads(pickle.dumps(todo)), on_done)

    remote = study.study(PLAN, elsewhere)
    assert all(map(cells.cached, PLAN.cells))
    monkeypatch.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path / "third"))
    assert study.study(PLAN, here).results == remote.results


def test_rows_share_their_model(monkeypatch):
    users, train = [], training.train
    monkeypatch.setattr(
        training, "train", lambda given, *rest: users.append(given.user_ids) or train(given, *rest)
    )
    study.study(AccuracyPlan(TINY, ["cryptorec", "cryptorec-fixed", FULL, PRINTED], 1, dim=4), here)
    served, second = map(set, users)
    assert second < served == set(split(TINY.ratings, 0).server.user_ids)


def test_the_grid_never_sees_the_clients(monkeypatch):
    plan = AccuracyPlan(TINY, ["bias-only"], repeats=1, grid=True)
    assert len({cell.path for cell in plan.cells}) == 1 + 36
    monkeypatch.setattr(study, "GRID_POINTS", [(paper.GRID_ETA[0], 1e-5, 3), (0.01, 1e-5, 3)])
    record = study.study(replace(plan), here)
    best, worst = record.grid
    assert best.validation_rmse < worst.validation_rmse and "The paper's grid" in shown(record)
    inner = split(split(TINY.ratings, 0).server, 0)
    model = training.train(inner.server, training.Settings(3, best.eta, best.lam))
    assert best.validation_rmse == pytest.approx(CRYPTOREC.held_out_rmse(model, inner))


@pytest.mark.slow
def test_plots(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(figures, "DIMS", (2,))
    assert accuracy("--repeats=1", "--models=bias-only", "--plots", tmp_path / "new") == 0
    files = {path.name: path.read_bytes()[:4] for path in (tmp_path / "new").iterdir()}
    names = "retraining.png", "weights.png", "dimension.png", "privacy.png"
    assert files == dict.fromkeys(names, b"\x89PNG")
    assert "Accuracy against cost" in capsys.readouterr().out


def test_plots_are_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    assert accuracy("--plots", tmp_path / "file") == 2
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("word", ["--models=grid", "--models=", "--dim=2000", "--dataset=none"])
def test_bad_input_exits_2(word):
    assert accuracy(word) == 2
