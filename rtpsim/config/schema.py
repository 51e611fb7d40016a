"""A JSON Schema for configs, built from the classes that validate them, installed plug-ins
included.
"""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from rtpsim import plugins
from rtpsim.config.settings import Config
from rtpsim.fields.tables import TableSource
from rtpsim.geometry.media.base import Medium
from rtpsim.model import Attractant, Drift, DurationLaw, Event, TaxisLaw, TurnLaw, Variable, Wall
from rtpsim.observables import Observable, typed
from rtpsim.observables.displacement import CURVES

KINDS = (DurationLaw, TurnLaw, TaxisLaw, Wall, Medium, Drift, Attractant, Event)


class _WithoutDefaultWarnings(GenerateJsonSchema):
    ignored_warning_kinds = {"non-serializable-default", "skipped-choice"}  # noqa: RUF012


def json_schema() -> dict[str, Any]:
    plugins.load_installed()
    members: list[Any] = [
        each for base in (*KINDS, Observable) for each in base.registry.members.values()
    ]
    classes: list[Any] = [Config, Variable, TableSource, *members, *typed.GROUPS.values()]
    references, top = models_json_schema(
        [(each, "validation") for each in classes], schema_generator=_WithoutDefaultWarnings
    )
    definitions = top["$defs"]

    def definition(member: Any) -> dict[str, Any]:
        return definitions[references[member, "validation"]["$ref"].rpartition("/")[2]]

    for base in KINDS:
        laws = base.registry.members
        for name, law in laws.items():
            definition(law)["properties"][base.key] = {"const": name}
            definition(law).setdefault("required", []).append(base.key)
        definitions[base.__name__] = {
            "anyOf": [
                {"enum": list(laws)},
                *(references[law, "validation"] for law in laws.values()),
            ]
        }
    model = definitions["Model"]["properties"]
    for key, name in (("walls", "Wall"), ("drift", "Drift")):  # one may stand for a list
        model[key] = {"anyOf": [model[key], {"$ref": f"#/$defs/{name}"}]}
    model["heading"]["anyOf"].append({"const": "uniform"})
    switch = {"type": ["boolean", "null"]}
    observables: dict[str, Any] = {
        name: {"anyOf": [references[each, "validation"], switch]}
        for name, each in Observable.registry.members.items()
    }
    observables |= dict.fromkeys(CURVES, switch)
    del observables["displacement"]
    for group, kind in typed.GROUPS.items():
        own = definition(kind)
        del own["properties"]["label"]
        own["required"].remove("label")
        entry = {"anyOf": [references[kind, "validation"], own["properties"]["of"]]}
        observables.setdefault(group, {"type": "object", "additionalProperties": entry})
    model["parameters"] = {"type": "object", "additionalProperties": {"type": ["number", "string"]}}
    for key, holder in (("variables", Variable), ("tables", TableSource)):
        stored = [{"type": "object", "required": ["data"]}] * (key == "tables")
        model[key] = {
            "type": "object",
            "additionalProperties": {"anyOf": [references[holder, "validation"], *stored]},
        }
    definition(TableSource)["properties"]["extent"] = {"type": "array"}
    by_name = {"type": "object", "properties": observables, "additionalProperties": False}
    root = dict(definition(Config))
    root["properties"] = root["properties"] | {
        "observables": {
            "anyOf": [
                by_name,
                {"type": "array", "items": {"anyOf": [{"enum": list(observables)}, by_name]}},
                {"type": "null"},
            ]
        },
        "sweep": {
            "type": "object",
            "description": "Dotted keys, each with a list of values or a range.",
        },
        "$schema": {"type": "string"},
    }
    del definitions["Config"]
    return {
        "$schema": GenerateJsonSchema.schema_dialect,
        **root,
        "title": "rtpsim config",
        "$defs": definitions,
    }
