"""The reader of formulas and tables: what it takes, what it says of mistakes, and that it runs no
code.
"""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from helpers import ROOT, cli, write_config
from PIL import Image
from scipy import special

import rtpsim
from rtpsim.config import document, plan
from rtpsim.config.schema import json_schema
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import Scope
from rtpsim.formulas.parsing import FormulaError, parse

SCOPE = Scope(2, {"a": 0.7, "lambda": 2.0}, states=("run",))
POINTS = np.random.default_rng(0).uniform(-2, 2, (2, 50))


def value_of(text, x=POINTS[0], y=POINTS[1]):
    with SCOPE.entered():
        return Formula.of(text).at(Places((x, y), (0.6, 0.8)))


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "-x^2": -9,
        "2^3^2": 512,
        "2^-1*x": 1.5,
        "x² − 2·π/pi": 7,
        "1 < x <= 3": 1,
        "not x > 4 and y or 0": 1,
        "mod(-x, 2) + -x % 2": 2,
        "lambda*hypot(x, y) - r": 5,
        "1 if x > y else 2": 2,
        "state('run') + tan(theta)": 7 / 3,
    }.items(),
)
def test_a_formula_means_what_a_physicist_does(text, value):
    assert value_of(text, np.float64(3), np.float64(4)) == pytest.approx(value)


# As typed and in NumPy. Each is continuous and finite for any arguments, so that rounding cannot be
# amplified much.
FORMS = [
    ("({} + {})", np.add),
    ("({} - {})", np.subtract),
    ("({}*{})", np.multiply),
    ("({}/(2 + cos({})))", lambda a, b: a / (2 + np.cos(b))),
    ("(-{}^2)", lambda a: -(a**2)),
    ("sqrt(1 + abs({}))", lambda a: np.sqrt(1 + np.abs(a))),
    ("exp(sin({}))", lambda a: np.exp(np.sin(a))),
    ("log(2 + tanh({}))", lambda a: np.log(2 + np.tanh(a))),
    ("((2 + erf({}))**atan({}))", lambda a, b: (2 + special.erf(a)) ** np.arctan(b)),
    ("atan2({}, cosh(sin({})))", lambda a, b: np.arctan2(a, np.cosh(np.sin(b)))),
    (
        "(asin(sin({})/2) + acos(cos({})/2))",
        lambda a, b: np.arcsin(np.sin(a) / 2) + np.arccos(np.cos(b) / 2),
    ),
    ("(tan(tanh({})) + sinh(cos({})))", lambda a, b: np.tan(np.tanh(a)) + np.sinh(np.cos(b))),
    ("min({}, max({}, {}))", lambda a, b, c: np.minimum(a, np.maximum(b, c))),
    ("hypot({}, {})", np.hypot),
]
LEAVES = {
    "x": lambda x, y: x,
    "y": lambda x, y: y,
    "a": lambda x, y: 0.7 + 0 * x,
    "floor(3*x)": lambda x, y: np.floor(3 * x),
    "mod(y, 0.75)": lambda x, y: y % 0.75,
    "where(x > y or x < -1, sign(y), 1.5e-1)": lambda x, y: np.where(
        (x > y) | (x < -1), np.sign(y), 0.15
    ),
}


def random_formula(random, depth):
    if not depth:
        text = list(LEAVES)[random.integers(len(LEAVES))]
        return text, LEAVES[text]
    form, function = FORMS[random.integers(len(FORMS))]
    texts, parts = zip(
        *(random_formula(random, random.integers(depth)) for _ in range(form.count("{}"))),
        strict=True,
    )
    return form.format(*texts), lambda x, y: function(*(part(x, y) for part in parts))


def test_random_formulas_are_numpys_on_the_host():
    random = np.random.default_rng(1)
    for text, function in (random_formula(random, 4) for _ in range(500)):
        np.testing.assert_allclose(
            value_of(text), function(*POINTS), rtol=1e-9, atol=1e-12, err_msg=text
        )


@pytest.mark.parametrize(
    "precision", ["float32", pytest.param("float64", marks=pytest.mark.exhaustive)]
)
def test_and_in_the_native_kernel(precision):
    random = np.random.default_rng(2)
    formulas = {f"f{number}": random_formula(random, 3) for number in range(24)}
    observables = {
        "x_histogram": False,
        "averages": {name: text for name, (text, _) in formulas.items()},
    }
    for place in POINTS.T[:4]:
        model = {"states": [{"speed": 1}], "position": place, "parameters": {"a": 0.7}}
        found = rtpsim.simulate(
            {"model": model, "times": [0, 1], "observables": observables, "precision": precision},
            walkers=2,
            backend="native",
        )
        for name, (text, function) in formulas.items():
            rounding = {"float32": 2e-5, "float64": 1e-12}[precision]
            assert found[name].value[0] == pytest.approx(
                function(*place), rel=rounding, abs=rounding
            ), text


def test_any_text_is_a_formula_or_a_clear_mistake():
    words = [
        *"xyzrta()+-*/^,.<>=!|&[]{}'\"#\\:;@~_ \n\0é²µ",
        "**",
        "sin",
        "where",
        "state",
        "1e999",
        "0x1f",
        "2j",
        "if",
    ]
    words += [
        "lambda",
        "not",
        "and",
        "for",
        "import",
        "None",
        "9" * 50,
        "0.5",
        "007",
        "uniform",
        "f'",
        "\ud800",
        "...",
    ]
    random, read = np.random.default_rng(3), 0
    for number in range(20_000):
        pieces = [words[index] for index in random.integers(len(words), size=random.integers(1, 8))]
        if number % 2:  # a right formula with one thing changed
            text = random_formula(random, 2)[0]
            place = random.integers(len(text))
            pieces = [text[:place], pieces[0], text[place + number % 3 :]]
        try:
            assert value_of("".join(pieces)).shape == (50,)
            read += 1
        except FormulaError as mistake:
            assert str(mistake).startswith(("at character", "a formula"))
    assert 200 < read < 10_000


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1 + 2x", "character 6 .* a product needs a \\*"),
        ("1 + amplitud*x", "character 5 .* did you mean 'amplitude'"),
        ("1 + z", "character 5 .*dimensions"),
        ("1 + min(x, 2)", "comma.* quotes"),
        ("np.cos(x)", "cos"),
        ("1 + normal()", "only in a variable's 'start'"),
        ("__import__('os').mkdir('ran')", "character 1"),
        ("x + " * 600 + "x", "may have 2,000 characters"),
        ("(" * 500 + "x" + ")" * 500, "character"),
        ("-" * 500 + "x", "100 levels deep"),
    ],
    ids=range(10),
)
def test_a_mistake_gets_its_line_its_place_and_a_hint(text, said):
    config = (
        f"model:\n  parameters: {{amplitude: 1}}\n  states:\n    - {{speed: {text}}}\ntimes: [1]\n"
    )
    with pytest.raises(rtpsim.InputError, match=f"4.*{said}"):
        plan.load(config)
    assert not Path("ran").exists()


def test_a_power_that_python_would_never_finish_is_just_not_a_number():
    parse("9^9^9^9^9", SCOPE)
    with pytest.raises(rtpsim.InputError, match="is inf"):
        plan.load({"model": {"states": [{"speed": "9^9^9^9^9"}]}, "times": [1]})


def table_of(**source):
    model = {"states": [{"speed": "f(x, y)"}], "tables": {"f": source}}
    return plan.load({"model": model, "times": [1]}).configs[0].model.scope.tables["f"]


def test_an_image_an_array_and_columns_give_the_same_field():
    """It is x / 5 + y / 10, at the centres of 4 × 3 pixels."""
    x, y = np.meshgrid(np.arange(4) + 0.5, np.arange(3) + 0.5, indexing="ij")
    field = x / 5 + y / 10
    Image.fromarray(np.round(field.T[::-1] * 65535).astype(np.uint16)).save("f.png")
    np.save("f.npy", field)
    rows = np.random.default_rng(0).permutation(np.c_[y.flat, 0 * x.ravel(), field.flat, x.flat])
    np.savetxt(
        "f.csv",
        rows,
        "%.3f",
        ";",
        header="Y [µm];u;v;X [µm]\nµm;µm/s;-;µm",
        comments="",
        encoding="utf-8-sig",
    )
    for table in (
        table_of(file="f.png", extent=[[0, 4], [0, 3]]),
        table_of(file="f.npy", extent=[[0.5, 3.5], [0.5, 2.5]]),
        table_of(file="f.csv", column="v"),
    ):
        np.testing.assert_allclose(
            table(np.array([1.2, 9]), np.array([2.1, 1])), [0.45, 0.8], atol=1e-4
        )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x,y,f\n0,0,1\n1,0,1\n0,1,1\n0,1,2\n", "line 5: an earlier row has another value"),
        ("x,y,f\n0,0,1\n1,0,high\n0,1,1\n1,1,1\n", "line 3: a number is missing"),
        ("x,y,u,v\n0,0,1,1\n1,0,1,1\n0,1,1,1\n1,1,1,1\n", "name that with 'column'"),
    ],
)
def test_a_table_that_is_not_one_is_refused(text, said):
    Path("f.csv").write_text(text)
    with pytest.raises(rtpsim.InputError, match=said):
        table_of(file="f.csv")


def test_the_schema_and_a_dry_run_know_formulas():
    schema = json.loads(json.dumps(json_schema()))
    for name in ("light_pattern", "ratchet", "gravitaxis", "active_ornstein_uhlenbeck"):
        jsonschema.validate(document.read(ROOT / "configs" / f"{name}.yaml").value, schema)
    config = write_config((ROOT / "configs" / "light_pattern.yaml").read_text())
    assert "speed varies: 1 + a*cos(2*pi*x/L)" in cli("run", config, "--dry-run").stdout
