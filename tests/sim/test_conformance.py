"""What every scheme must do. A new one is tested here once it is in the table."""

from pathlib import Path

import pytest

from protocols import registry
from sim.audits.stages import Effort
from sim.audits.table import AUDITS
from sim.games.results import REAL
from sim.games.trials import QUERY_GAMES
from sim.scenarios import fixed
from sim.schemes.table import SCHEMES
from sim.study import jobs

PLUG_IN = f"{Path(__file__).parents[2]}/examples/plugins/sanitised_bfv.py:SanitisedBfv"


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_each_audit_has_its_own_name_and_says_how_to_mend_a_fault(scheme):
    every = [*AUDITS, *scheme.audits]
    assert len({audit.name for audit in every}) == len(every)
    charged = {audit.repeats for audit in every}
    assert all(
        audit.guards and audit.remedy and (audit.code or audit in charged) for audit in every
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", SCHEMES)
def test_a_scheme_opens_a_sound_protocol_and_has_a_control_for_each_distinguisher(name):
    protocol = next(p for p in [*registry.PROTOCOLS, registry.find(PLUG_IN)] if p.scheme == name)
    scenario = fixed.small(protocol, 1)
    outcome = jobs.GamesJob(1, scenario, Effort(1, 1e-9), range(1), 1).run()
    evidence, played = outcome.evidence, outcome.played
    assert not outcome.stopped and not any(evidence.faults.values()) and not evidence.gaps
    assert evidence.examined.keys() >= {"parameters", "secret-key", "encryption", "key-search"}

    real = {game: seen for (of, game), [seen] in played.observations.items() if of == REAL}
    assert real.keys() == set(scenario.scheme.games) > set(QUERY_GAMES) & real.keys()
    calibrated = set()
    for (variant, game), [seen] in played.observations.items():
        catchers = set(played.variants[variant].caught_by[game] if variant != REAL else ())
        for catcher in catchers - {"learned"}:
            first, second = (world[catcher].first_world for world in seen.worlds)
            assert first != second, (variant, game, catcher)
        calibrated |= catchers
    assert calibrated >= {name for seen in real.values() for name in seen.worlds[0]}
