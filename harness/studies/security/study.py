"""The study behind `security`: play the games, judge them, and attack the output itself."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from msgspec import structs

from data import synthetic
from data.datasets import Dataset
from data.errors import InputError
from data.ratings import Shape
from data.split import split
from harness.metering import machine
from harness.progress import Progress
from harness.studies import datasets, run
from harness.studies.model_files import ModelFile, clients_for
from harness.studies.security import defaults, membership
from parties.process.resources import available_cores
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.kind import Options
from protocols.models.kinds import KINDS
from protocols.workers import Map
from reports.security import record as security_record
from reports.security.record import SecurityRecord
from sim.attacks import cheating
from sim.attacks import study as extraction
from sim.games import verdicts
from sim.scenarios.scenario import Case
from sim.study import privacy, running
from sim.study.running import Results

_SMALL_SHAPE = Shape(users=1500, items=60, ratings=24_000)
_SMALL_LEAST_RATINGS = 5


def check_effort(trials: int | None, queries: int | None, more: bool = False) -> None:
    """None stands for a default. `more` says that membership is asked for."""
    if trials == queries == 0 and not more:
        raise InputError("With no trials and no queries there is nothing to run. Raise either.")
    if queries and queries > extraction.MOST_QUERIES:
        raise InputError(f"--queries can be at most {extraction.MOST_QUERIES:,}, not {queries:,}.")


def study(
    protocols: Sequence[Protocol],
    dataset: Dataset | None,
    options: Options,
    *,
    model_file: ModelFile | None = None,
    trials: int | None = None,
    control_trials: int | None = None,
    queries: int | None = None,
    training_users: membership.Request | None = None,
    shape_seed: int | None = None,
    strict: bool = False,
    elsewhere: Map | None = None,
    progress: Progress | None = None,
) -> SecurityRecord:
    """0 `trials` skips the games, and 0 `queries` the extraction. None takes the default.

    Without a dataset or a model file both use small synthetic inputs. A failed check is no error:
    the record's `failures` name it.
    """
    shown = progress or Progress()
    request = (training_users or membership.Request()).beside(queries)
    if model_file and trials == 0 and not request.is_explicit:
        raise InputError("With no trials there is nothing to run on a model file. Raise --trials.")
    if model_file:
        dataset = clients_for(model_file, dataset, options.seed)
    if model_file or not all(KINDS[protocol.kind].trainable for protocol in protocols):
        if queries:
            raise InputError(
                "Copying is scored on users whom the model never saw, so it needs a model that is "
                "trained here. Leave out --queries."
            )
        queries = 0
    if trials is None:
        trials = defaults.FULL_SIZE_TRIALS if dataset else defaults.TRIALS
    if control_trials is None:
        control_trials = 0 if dataset else trials
    if queries is None:
        queries = defaults.FULL_SIZE_QUERIES if dataset else defaults.QUERIES
    if not dataset:
        options = replace(options, dim=options.dim or defaults.SMALL_DIM)
    check_effort(trials, queries, request.is_explicit)
    small = partial(_small_dataset, options.seed)
    exposed = membership.study(
        request, protocols, dataset, small, options, model_file, elsewhere, shown
    )
    cases, attacked = {}, None
    if dataset or queries:
        data = dataset or _small_dataset(options.seed)
        parts = split(data.ratings, options.seed)
        models = {
            kind: model_file.model
            if model_file
            else storage.load(run.train(KINDS[kind], parts, options, data.synthetic, shown))
            for kind in dict.fromkeys(protocol.kind for protocol in protocols)
        }
        if dataset and trials:
            row = parts.fed.row(run.choose_client(parts, None))
            cases = {each: Case.of(each, models[each.kind], row) for each in protocols}
        # This goes first, so that it cannot break down after hours of trials and lose them.
        attacks = []
        for protocol in protocols if queries else ():
            shown.step(f"Copying {protocol.name} ({protocol.scheme})")
            found = extraction.run(
                protocol,
                models[protocol.kind],
                parts,
                queries=queries,
                progress=lambda done, total: shown.advance(done, total, f"{done / total:.0%}"),
            )
            attacks.append(found)
        if attacks:
            attacked = security_record.Extraction(
                dataset=datasets.summary(data),
                dim=models[protocols[0].kind].dim,
                protocols=tuple(attacks),
            )

    cheats = []
    if queries >= cheating.LEAST_QUERIES and not dataset:
        shown.step("Trying a cheating Client")
        tasks = [task for protocol in protocols for task in cheating.attacks(protocol)]
        if elsewhere and tasks:
            cheats = elsewhere(cheating.run, tasks, lambda: None)
        else:
            cheats = list(map(cheating.run, tasks))

    results = None
    if trials:
        shown.step("Auditing the parties and playing the games")
        results = running.run(
            protocols,
            trials=trials,
            controls=control_trials,
            workers=available_cores(),
            elsewhere=elsewhere,
            cases=cases,
            shape_seed=shape_seed,
            progress=lambda done, total: shown.advance(done, total, f"{done:,} of {total:,} jobs"),
        )
    record = _record(protocols, results, attacked, cheats, dataset, options.seed)
    return structs.replace(record, membership=exposed, strict=strict)


def _small_dataset(seed: int) -> Dataset:
    ratings = synthetic.generate(_SMALL_SHAPE, _SMALL_LEAST_RATINGS, seed)
    return Dataset("ratings", ratings, synthetic=True, source="generated from the seed", notes=())


def _record(
    protocols: Sequence[Protocol],
    results: Results | None,
    attacked: security_record.Extraction | None,
    cheats: Sequence[security_record.Cheating],
    dataset: Dataset | None,
    seed: int,
) -> SecurityRecord:
    judgement = verdicts.judge(results.series if results else ())
    return SecurityRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        seed=seed,
        model=next((p.kind for p in protocols if p.kind != type(p).kind), None),
        iterations=next((p.iterations for p in protocols if p.iterations), None),
        dataset=datasets.summary(dataset) if dataset else None,
        size=security_record.Size(items=results.items, dim=results.dim) if results else None,
        statistics=security_record.Statistics(
            tests=judgement.tests,
            false_alarm=verdicts.FALSE_ALARM,
            power=verdicts.POWER,
            caught_advantage=verdicts.CAUGHT,
            least_trials=judgement.least_trials,
            audit_tests=results.audit_tests if results else 0,
        ),
        calibrated={v.calibration for v in judgement.verdicts if v.series.control} == {"caught"},
        uncalibrated=judgement.uncalibrated,
        experiments=tuple(map(_experiment, judgement.verdicts)),
        histograms=results.histograms if results else (),
        flooding=results.bounds if results else (),
        extraction=attacked,
        cheating=tuple(cheats),
        audits=results.audits if results else (),
        shapes=results.shapes if results else None,
        privacy=results.privacy if results else tuple(chain(*map(privacy.not_tested, protocols))),
    )


def _experiment(verdict: verdicts.Verdict) -> security_record.Experiment:
    series, strongest = verdict.series, verdict.strongest
    return security_record.Experiment(
        name=series.experiment,
        protocol=series.protocol,
        scheme=series.scheme,
        variant=series.variant,
        control=series.control,
        flaw=series.flaw,
        must_be_caught=series.control and not series.own_controls,
        trials=series.trials,
        strongest=strongest.score.distinguisher if strongest else None,
        advantage=strongest.advantage if strongest else 0.0,
        advantage_lower=strongest.lower if strongest else 0.0,
        advantage_upper=verdict.upper,
        detectable=verdict.detectable,
        leak=verdict.leak,
        verdict="leak" if verdict.leak else "no leak detected",
        calibration=verdict.calibration,
        missed_by=verdict.missed_by,
        distinguishers=tuple(
            security_record.Distinguisher(
                name=finding.score.distinguisher,
                trials=finding.score.trials,
                correct=finding.score.correct,
                advantage=finding.advantage,
                advantage_lower=finding.lower,
                advantage_upper=finding.upper,
                detectable=finding.detectable,
                leak=finding.leak,
                must_catch=finding.score.distinguisher in series.must_catch,
                pairs=finding.score.pairs,
            )
            for finding in verdict.findings
        ),
    )
