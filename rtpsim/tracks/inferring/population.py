"""A population of cells as a config that `rtpsim run` accepts."""

from collections.abc import Iterable, Mapping

from rtpsim.config import document
from rtpsim.config.keys import plain_values
from rtpsim.model import Model


def still_shares(values: Mapping[str, float]) -> dict[str, float]:
    """Returns by state the share of all cells that only diffuse, as long as they are watched."""
    non_motile = values.get("non_motile_share", 0)
    paused = (1 - non_motile) * values.get("long_pause_share", 0)
    return {name: each for name, each in (("non_motile", non_motile), ("paused", paused)) if each}


def config_of(
    model: Model, values: Mapping[str, float], first: float, last: float, comments: Iterable[str]
) -> str:
    """Cells that do not swim are a state of their own, which no other leads to."""
    mapping = plain_values(model) | {"speed_spread": values.get("speed_spread", model.speed_spread)}
    mapping = {
        key: value for key, value in mapping.items() if not (isinstance(value, list) and not value)
    }
    if shares := still_shares(values):
        if model.switches:
            mapping["states"][-1].setdefault("next", model.names[0])
        diffusivity = values.get("non_motile_diffusivity", 0.0)
        mapping["states"] += [{"name": name, "diffusivity": diffusivity} for name in shares]
        weights = ((1 - sum(shares.values())) * model.start_weights).tolist()
        mapping["start"] = dict(zip(model.names, weights, strict=True)) | shares
    mapping["states"] = [
        {key: value for key, value in state.items() if value} for state in mapping["states"]
    ]
    times = {"first": float(first), "last": float(f"{last:.3g}"), "count": 48}
    config = {"model": mapping, "walkers": 100_000, "times": times}
    return "".join(f"# {line}\n" for line in comments) + document.dump(plain_values(config))
