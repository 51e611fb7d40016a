import numpy as np
import pytest
from helpers import ROOT, exhaustive

import rtpsim
from rtpsim.config import plan

EXAMPLES = sorted((ROOT / "configs").rglob("*.yaml"))
POPULATIONS = ("quorum_sensing", "chemotactic_band", "growing_front")  # see tests/population/
EXAMPLES = [path for path in EXAMPLES if path.stem not in POPULATIONS]


@exhaustive
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_every_shipped_config_agrees_with_theory(path):
    """With fewer walkers. A false alarm for at most one seed in a thousand each."""
    config, *others = plan.load(path).configs
    events = (1 + len(others)) * max(config.events_per_walker, 100)
    walkers = min(config.walkers, 20_000, max(1000, int(5e6 / events)))
    result = rtpsim.simulate(path, walkers=walkers, theory_time=np.inf)
    # Walls in the plane, media and taxis with memory have no theory, and must say so.
    unchecked = path.stem in (
        "escape",
        "slit",
        "chemotaxis",
        "pillars",
        "porous_tracks",
        "random_discs",
    )
    # the last resolves nothing so small
    unchecked |= path.stem in ("rods_in_channel", "escape_from_trap", "far_tail")
    unchecked |= path.stem in ("gravitaxis", "search_map")
    fewest = 8 if config.model.formulas or path.stem == "funnels" else 50
    assert "not checked" in str(result.verdict) if unchecked else result.verdict.compared > fewest
    assert not config.model.beyond_theory or rtpsim.plot(result, output="figure.png").axes
    assert result.verdict.agrees, str(result.verdict)
