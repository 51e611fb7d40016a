"""A population of cells as a config that `rtpsim run` accepts."""

from collections.abc import Iterable, Mapping

from rtpsim.config import document
from rtpsim.config.keys import plain_values
from rtpsim.model import Model

STILL = "non_motile"


def config_of(
    model: Model, values: Mapping[str, float], first: float, last: float, comments: Iterable[str]
) -> str:
    """Cells that do not swim are a state of their own, which no other leads to."""
    mapping = plain_values(model) | {"speed_spread": values.get("speed_spread", model.speed_spread)}
    mapping = {
        key: value for key, value in mapping.items() if not (isinstance(value, list) and not value)
    }
    if share := values.get("non_motile_share", 0):
        if model.switches:
            mapping["states"][-1].setdefault("next", model.names[0])
        mapping["states"].append(
            {"name": STILL, "diffusivity": values.get("non_motile_diffusivity", 0.0)}
        )
        weights = ((1 - share) * model.start_weights).tolist()
        mapping["start"] = dict(zip(model.names, weights, strict=True)) | {STILL: share}
    mapping["states"] = [
        {key: value for key, value in state.items() if value} for state in mapping["states"]
    ]
    times = {"first": float(first), "last": float(f"{last:.3g}"), "count": 48}
    config = {"model": mapping, "walkers": 100_000, "times": times}
    return "".join(f"# {line}\n" for line in comments) + document.dump(plain_values(config))
