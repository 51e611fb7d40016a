import pytest
from helpers import ROOT

import rtpsim
from rtpsim.config import plan

EXAMPLES = sorted((ROOT / "configs").rglob("*.yaml"))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_shipped_config_agrees_with_theory(path):
    """With fewer walkers. A false alarm for at most one seed in a thousand each."""
    config = plan.load(path).configs[0]
    result = rtpsim.simulate(path, walkers=min(config.walkers, 20_000, max(1000, int(1e7 / config.events_per_walker))))
    assert result.verdict.compared > 50
    assert result.verdict.agrees, str(result.verdict)
