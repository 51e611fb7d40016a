import json
import re
from pathlib import Path

import jsonschema
import pytest
from helpers import CONFIG, ROOT, cli, write_config

from rtpsim import InputError
from rtpsim.config import document, plan
from rtpsim.config.schema import json_schema

CLEAN = plan.load(CONFIG).points
ACCENTED = "# µm, 68°\n" + CONFIG


@pytest.mark.parametrize(
    "content",
    [
        *(
            ACCENTED.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
        ),
        *(CONFIG.replace("\n", ending).encode() for ending in ("\r\n", "\r", " \t\n")),
        *(CONFIG.replace("30011", typed).encode() for typed in ("30_011", "3.0011e4", "'30011'")),
        CONFIG.replace("0.05", "5e-2")
        .replace("wrapped_cauchy", "Wrapped-Cauchy")
        .replace("exponential", "EXPONENTIAL")
        .encode(),
        CONFIG.replace("[1, 10, 100, 1000]", "[1e3, 1, 100, 10, 10]").encode(),
        CONFIG.replace("[1, 10, 100, 1000]", "{first: 1, last: 1e3, count: 4}").encode(),
        CONFIG.replace("{law: exponential, rate: 0.1}", "&a {law: exponential, rate: 0.1}")
        .replace("{law: exponential, rate: 0.05", "{<<: *a, rate: 0.05")
        .encode(),
        f"---\n{CONFIG}...\n".encode(),
        json.dumps(document.parse(CONFIG, "").value, indent="\t").encode(),
    ],
)
def test_a_config_as_people_save_it_is_the_clean_one(content):
    Path("walk.yaml").write_bytes(content)
    assert plan.load("walk.yaml").points == CLEAN


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "speed: 5",
            "sped: 5",
            "line 4: model.states[0].sped: unknown key; did you mean 'speed'? Allowed: name, speed",
        ),
        ("walkers", "walker", "line 11: walker: unknown key; did you mean 'walkers'?"),
        ("seed: 7", "seed: 7\nseed: 8", "line 13: seed: duplicate key; it is also on line 12"),
        (
            "kappa: 0.5",
            "kappa: 1",
            "line 6: model.states[0].turn.kappa: must be from 0 to below 1, not 1",
        ),
        (
            "wrapped_cauchy",
            "wraped_cauchy",
            "line 6: model.states[0].turn.law: unknown turn law 'wraped_cauchy'; did you mean "
            "'wrapped_cauchy'?",
        ),
        ("speed: 5", "speed: .nan", "line 4: model.states[0].speed: must be a finite number"),
        ("speed: 5", "speed: NaN", "must be a finite number"),
        (
            "speed: 5",
            "speed: -5",
            "line 4: model.states[0].speed: must be greater than or equal to 0",
        ),
        ("speed: 5", "speed: true", "must be a number, not true"),
        ("speed: 5", "speed: 5,5", "write decimals with a point"),
        ("speed: 5", "speed: 1e20", "choose another unit"),
        ("      speed", "\tspeed", "line 4: found a tab"),
        ("rate: 0.1}", "rate: 0.1", "not valid YAML"),
        (
            "rate: 0.1}",
            "rate: 0.1, mean: 2}",
            "line 5: model.states[0].duration: give either 'rate' or 'mean', not both",
        ),
        (
            "duration: {law: exponential, rate: 0.1}",
            "next: passive",
            "line 5: model.states[0].next: needs a duration",
        ),
        (
            "start: passive",
            "start: pasive",
            "line 10: model.start: no state is named 'pasive'; did you mean 'passive'?",
        ),
        ("start: passive", "start: {active: -1}", "line 10: model.start.active: must be greater"),
        (
            "name: passive",
            "name: active",
            "line 7: model.states[1].name: two states are named 'active'",
        ),
        (
            "exponential, rate: 0.05}\n  start: passive",
            "power_law, exponent: 0.5, scale: 1}",
            "has an infinite mean",
        ),
        ("30011", "1.5", "line 11: walkers: must be a whole number"),
        ("[1, 10, 100, 1000]", "[1, -1]", "line 13: times[1]: must be greater"),
        (
            "[1, 10, 100, 1000]",
            "{first: 0, last: 1}",
            "line 13: times.first: must be above 0 for log spacing",
        ),
        (
            "[1, 10, 100, 1000]",
            "{first: 1, last: 2, count: 1e9}",
            "times.count: must be less than or equal to 10001",
        ),
        ("[1, 10, 100, 1000]", "[1e13]", "events or time steps; the limit is 1e+09"),
        (
            "[1, 10, 100, 1000]",
            str([1] * 20_001),
            "line 13: times: the limit for any list is 20,000 entries",
        ),
        (
            "bins: 16",
            "bins: 1e9",
            "line 15: observables.x_histogram.bins: must be less than or equal to 10000",
        ),
        (
            "x_histogram",
            "x_histgram",
            "line 15: observables.x_histgram: unknown observable 'x_histgram'; did you mean",
        ),
        ("seed: 7", "seed: !!python/object/apply:os.getpid []", "tags such as"),
        ("wrapped_cauchy", "os.getpid", "unknown turn law"),
        (
            "seed: 7",
            "sweep: {states.active.speed: [1, -2]}",
            "line 12: sweep.states.active.speed: must be greater",
        ),
        ("seed: 7", "sweep: {states.activ.speed: [1]}", "did you mean 'active'?"),
        (
            "x_histogram: {times: [100, 1000], bins: 16}",
            "etamsd: {interval: 2, lags: [3], windows: [8]}",
            "3 is not a whole multiple",
        ),
        (CONFIG, "# nothing\n", "is empty"),
        (CONFIG, "- 1\n", "must be a mapping"),
        (CONFIG, "[" * 10_000, "20 levels"),
        (CONFIG, "#" * 3_000_000, "larger than the limit"),
        (
            CONFIG,
            "a0: &a0 [1, 1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
            "aliases expanded",
        ),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_is_named_with_its_place(old, new, message):
    assert old in CONFIG
    with pytest.raises(InputError, match=f"^walk.yaml.*{re.escape(message)}"):
        plan.load(write_config(CONFIG.replace(old, new)))


def test_overrides_reach_states_by_name_or_number():
    changes = {
        "model.states[0].speed": 2,
        "states.passive.duration.mean": 4,
        "states.0.turn.location": "90 deg",
    }
    active, passive = plan.load(CONFIG, changes).configs[0].model.states
    assert (active.speed, passive.mean_duration, active.turn.location) == (
        2,
        4,
        pytest.approx(1.5707963),
    )
    with pytest.raises(InputError, match=r"override 'states.0.sped'.*did you mean 'speed'"):
        plan.load(CONFIG, {"states.0.sped": 2})


def test_help_and_mistakes_do_not_import_jax():
    write_config(CONFIG.replace("kappa: 0.5", "kappa: 5"))
    for arguments, status in ((["--help"], 0), (["run", "walk.yaml"], 2)):
        done = cli(*arguments, status=status, env={"PYTHONPROFILEIMPORTTIME": "1"})
        assert " rtpsim.cli" in done.stderr
        assert not re.search(r"\| +jax$", done.stderr, re.MULTILINE)
    assert [line for line in done.stderr.splitlines() if "import time" not in line] == [
        "error: walk.yaml, line 6: model.states[0].turn.kappa: must be from 0 to below 1, not 5"
    ]


def test_the_schema_accepts_the_examples_and_refuses_mistakes():
    validator = jsonschema.Draft202012Validator(json.loads(json.dumps(json_schema())))
    validator.check_schema(validator.schema)
    for path in (ROOT / "configs").rglob("*.yaml"):
        validator.validate(document.read(path).value)
    for old, new in (
        ("speed", "sped"),
        ("kappa: 0.5", "kappa: 2"),
        ("exponential", "exp"),
        ("bins", "bin"),
        ("walkers", "walker"),
    ):
        assert not validator.is_valid(document.parse(CONFIG.replace(old, new), "").value), new


@pytest.mark.parametrize(("encoding", "stray"), [("cp1252", b""), ("utf-8-sig", b"# \x81\n")])
def test_names_keep_their_accents_whatever_else_is_in_the_file(encoding, stray):
    Path("walk.yaml").write_bytes(CONFIG.replace("passive", "arrêt").encode(encoding) + stray)
    assert plan.load("walk.yaml").configs[0].model.names == ["active", "arrêt"]
