"""Claims about accuracy, each for one of the paper's datasets, judged on the accuracy study."""

from collections.abc import Callable, Sequence

from harness.studies.claims.evidence import Evidence
from harness.studies.claims.findings import TOLERANCE, judged, unchecked
from reports import paper
from reports.accuracy.record import BENCHMARK, FULL, ONCE, PRETRAINED, PRINTED, AccuracyRecord
from reports.claims.record import ClaimFinding

_STATE = {
    PRETRAINED: "Pre-trained",
    ONCE: "After one step",
    FULL: "Fully re-trained",
}
_RIVALS = {
    PRETRAINED: ("item-knn", "u-autorec"),
    FULL: ("item-knn-with-client", "u-autorec-with-client", "biased-mf"),
}
_CLOSE = 0.8
"""The share of re-training's whole gain that counts as coming close to it."""


def level(model: str, dataset: str, evidence: Evidence) -> ClaimFinding:
    printed, spread = paper.ACCURACY[dataset][model].rmse, _spread(model, dataset)
    claim = f"{_STATE[model]}, CryptoRec has an RMSE of {printed:.4f}."

    def judge(study: AccuracyRecord) -> ClaimFinding:
        rmse, ours = _rmse(study, model), study.result(model).rmse_std or 0.0
        standing = "reaches" if rmse <= printed else f"is {rmse - printed:.4f} short of"
        return judged(
            rmse <= printed + spread,
            paper=claim,
            measured=f"{rmse:.4f} +/- {ours:.4f}, which {standing} the paper's",
            rule=f"it is at most {printed + spread:.4f}: the paper's figure plus its own spread",
            reason=_basis(study),
            figures={"rmse": rmse, "rmse_std": ours},
        )

    return _on_study(claim, dataset, [model], evidence, judge)


def one_step_gain(dataset: str, evidence: Evidence) -> ClaimFinding:
    printed = paper.ONE_STEP_GAIN[dataset]
    claim = f"One step of re-training lowers the RMSE by {printed:.2%}."

    def judge(study: AccuracyRecord) -> ClaimFinding:
        gain = 1 - _rmse(study, ONCE) / _rmse(study, PRETRAINED)
        return judged(
            gain >= printed * (1 - TOLERANCE),
            paper=claim,
            measured=f"{gain:.2%}",
            rule=f"it is at least {1 - TOLERANCE:.0%} of the paper's",
            reason=_basis(study),
            figures={"gain": gain},
        )

    return _on_study(claim, dataset, [PRETRAINED, ONCE], evidence, judge)


def loss(model: str, dataset: str, evidence: Evidence) -> ClaimFinding:
    printed, benchmark = paper.ACCURACY[dataset][model].loss, paper.ACCURACY[dataset][BENCHMARK]
    assert printed is not None, "the paper gives no loss for this model"
    most = printed + _spread(model, dataset) / benchmark.rmse
    claim = f"{_STATE[model]}, CryptoRec loses {printed:.1%} against I-AutoRec."

    def judge(study: AccuracyRecord) -> ClaimFinding:
        rmse, theirs = _rmse(study, model), _rmse(study, BENCHMARK)
        return judged(
            rmse / theirs - 1 <= most,
            paper=claim,
            measured=f"{rmse / theirs - 1:.1%}: {rmse:.4f} against {theirs:.4f}",
            rule=f"it is at most {most:.1%}: the paper's figure plus its own spread",
            reason=f"{_basis(study)} The paper's I-AutoRec has {benchmark.rmse:.4f}.",
            figures={"loss": rmse / theirs - 1, "rmse": rmse, "benchmark_rmse": theirs},
        )

    return _on_study(claim, dataset, [model, BENCHMARK], evidence, judge)


def beats(model: str, dataset: str, evidence: Evidence) -> ClaimFinding:
    rivals = _RIVALS[model]
    claim = f"{_STATE[model]}, CryptoRec is more accurate than {', '.join(rivals)}."

    def judge(study: AccuracyRecord) -> ClaimFinding:
        errors = {name: _rmse(study, name) for name in (model, *rivals)}
        return judged(
            errors[model] < min(errors[name] for name in rivals),
            paper=claim,
            measured="; ".join(f"{name} {rmse:.4f}" for name, rmse in errors.items()),
            rule="its mean RMSE is the lowest",
            reason=f"{_basis(study)} The baselines are our own, and tuned by us.",
            figures=errors,
        )

    return _on_study(claim, dataset, [model, *rivals], evidence, judge)


def few_steps(dataset: str, evidence: Evidence) -> ClaimFinding:
    claim = "3 to 5 iterations of re-training come close to the best accuracy."

    def judge(study: AccuracyRecord) -> ClaimFinding:
        assert study.retraining, "the full row brings its curve"
        curve = study.retraining.rmse
        early, best = min(curve[3:6]), min(curve)
        if best == curve[0]:
            return unchecked(claim, "No number of steps improves on the pre-trained model.")
        share = (curve[0] - early) / (curve[0] - best)
        return judged(
            share >= _CLOSE,
            paper=claim,
            measured=f"{share:.0%} of the gain: {curve[0]:.4f} before, {early:.4f} after 3 to 5 "
            f"steps, and {best:.4f} at best",
            rule=f"they bring at least {_CLOSE:.0%} of the most that {len(curve) - 1} steps bring",
            reason=_basis(study),
            figures={"share": share, "early_rmse": early, "best_rmse": best},
        )

    return _on_study(claim, dataset, [FULL], evidence, judge)


def _on_study(
    claim: str,
    dataset: str,
    models: Sequence[str],
    evidence: Evidence,
    judge: Callable[[AccuracyRecord], ClaimFinding],
) -> ClaimFinding:
    study = evidence.accuracy(dataset, [*models, PRINTED] if FULL in models else models)
    return unchecked(claim, study) if isinstance(study, str) else judge(study)


def _spread(model: str, dataset: str) -> float:
    """The paper gives none for one step, which so takes that of the pre-trained model."""
    models = paper.ACCURACY[dataset]
    return models[model].spread or models[PRETRAINED].spread or 0.0


def _rmse(study: AccuracyRecord, model: str) -> float:
    rmse = study.result(model).rmse
    assert rmse is not None, "every model of the paper predicts ratings"
    return rmse


def _basis(study: AccuracyRecord) -> str:
    basis = f"The mean of {study.repeats} splits of the real {study.dataset.name}, in the clear."
    if study.retraining is None:
        return basis
    return (
        f"{basis} Our re-training holds Q still and gives each Client her own step size. "
        f"The paper's step, repeated as printed, gives {_rmse(study, PRINTED):.4f}."
    )
