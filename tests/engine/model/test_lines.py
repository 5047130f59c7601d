import tomllib

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from endling.engine.common.toml_places import places
from endling.engine.model.catalogue import builtin, model_from_text
from endling.engine.model.editing import changed
from endling.engine.planning.plan import make_plan
from endling.engine.planning.settings import Settings
from endling.errors import InputError, LineError
from endling.sessions.request import Request
from endling.sessions.session import Session
from endling.sessions.storage.session_file import render
from endling.sessions.storage.stored import read_stored
from endling.sessions.sweeps import Axis

# Each @ is an expression, or the last term of one.
EVENTS = r'''
about = """A model with [brackets], "quotes" and
rate = 'decoys' # in its text"""
extinct = "N[1] <= @"
population = "N[1] * @"
[indices]
i = 2
[parameters]   # rate = "decoy"
θ = "@"
r = { value = "@", range = [0, 5] }
"K[i]" = [
  "2",   # the first
  "@",
]
s = { spline = [1, 1,
  "@", 1], over = [0, 9] }
[parameters.d]
about = "deaths"
value = '@'
[variables]
"N[i]" = "@"
X.value = "@"
[define]
x = """
  r * \
  r * \
  @
  * r"""
[flows]
X = "@"
[noise."w.1"]
X = "@"
[events]
storm = { rate = 1, set = { "N[1]" = "@" } }
[events."birth[i]"]
rate = """N[i] * (1 +\n
    r + @)"""
change = { "N[i]" = "@" }
[events.cull]
when = "t > @"
[events.cull.set]
"N[2]" = "@"
[conditions.sane]
says = "r"
holds = "r >= @"
[losses]
"gone[i]" = "N[i] < @"
[observations]
seen = "poisson(@)"
[infection]
infected = ["X"]
new = { X = "@" }
'''
STEPS = """
variables = { N = 5 }
[years]
autocorrelation = "0 * @"
[years.s]
mean = "@ / 2"
sd = "@ / 9"
range = [0, 1]
[step]
"a, b" = "multinomial(N, s / 2, @ / 9)"
N = "a + @"
"""
COLONY = """name = "colony"
[parameters]
r = 0.5
K = { value = 50, range = [1, 99] }
[variables]
N = 10
[events.birth]
rate = "r * N"
change = { N = 1 }
[presets.fast]
K = 60
r = "2 * KK"
"""


@pytest.mark.parametrize("slip", ["oops", "1 $ 2", "0,5", "ln(2)"])
@pytest.mark.parametrize("template", [EVENTS, STEPS], ids=["events", "steps"])
def test_a_fault_in_any_expression_gives_its_own_line(template, slip):
    parts = template.split("@")
    model_from_text("1".join(parts))
    for k in range(1, len(parts)):
        before = "1".join(parts[:k])
        line = before.count("\n") + 1
        with pytest.raises(LineError, match=f"See line {line}.$") as caught:
            model_from_text(before + slip + "1".join(["", *parts[k:]])[1:])
        assert caught.value.line == line


KEYS = st.text("ab θ.[]=#\"'", min_size=1, max_size=4)
VALUES = st.recursive(
    st.text("ab\n\\\"'#[]{}=,") | st.floats() | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)


def strings(value, key):
    if isinstance(value, dict):
        for inner, each in value.items():
            yield from strings(each, f"{key}.{inner}" if key else inner)
    for each in value if isinstance(value, list) else ():
        yield from strings(each, key)
    if isinstance(value, str):
        yield key, value


@settings(deadline=None)
@given(st.dictionaries(KEYS, VALUES, max_size=4), st.booleans())
def test_every_string_of_any_table_is_found_under_its_key(table, multiline):
    text = tomli_w.dumps(table, multiline_strings=multiline)
    found = [each for each in places(text) if each.string]
    assert sorted((k.key, k.value) for k in found) == sorted(strings(tomllib.loads(text), ""))
    assert all(k.string.split("\n")[0] in text.split("\n")[k.line - 1] for k in found)


def test_a_fault_in_a_preset_gives_its_line_and_one_that_was_typed_gives_none(tmp_path):
    (path := tmp_path / "m.toml").write_text(COLONY)
    with pytest.raises(LineError, match=r"presets\.fast\.r: unknown name 'KK'.*See line 12"):
        Request(str(path), preset="fast").open()
    with pytest.raises(InputError, match=r"parameters\.r: unknown name 'x'") as caught:
        Request(str(path), {"r": "x"}, preset="fast").open()
    assert "line" not in str(caught.value).removeprefix(str(path))


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("0.5", "0,5", 3, "Decimals take a point, not a comma: write 0.5."),
        ("50", "50,5", 4, "write 50.5."),
        ("N = 10", "N = 1,000", 6, "write 1.000, or 1000 if the comma marks thousands"),
        ("N = 10", "N = 10\u202f000", 6, "Write 10000, with nothing between"),
        ("99]", "99,5]", 4, "Decimals take a point"),
        ("r * N", "0,5 * N", 8, "write 0.5."),
        ("r * N", "exp(0,5) * N", 8, "write 0.5."),
        ("r = 0.5", "r\u00a0= 0.5", 3, "no-break space (U+00A0). Replace each with a plain space"),
        ("r * N", "r *\u200b N", 8, "invisible zero width space"),
        ('name = "colony"', 'Here it is:\n```toml\nname = "colony"', 1, "Markdown fence"),
        ('"r * N"', "“r * N”", 8, "straight quotes"),
        ('"r * N"', '"r * N”', 8, "straight quotes"),
        ('"r * N"', "r * N", 8, "needs straight quotes"),
        ('"r * N"', '"r * N', 8, "Close the quotes"),
        ("r * N", "r * N²", 8, "Write a power with ^"),
        ("N = 1 }", "N = −1 }", 9, "plain minus sign"),
        ("N = 1 }", "N: 1 }", 9, "Write = between"),
        ("N = 1 }", "N = 1", 9, "must close with }"),
        ("N = 10", "N[1] = 10", 6, "brackets needs quotes"),
        ('"r * N"', "'r * N", 8, "Close the quotes"),
        ("r * N", "rN", 8, "write r * N."),
        ("r * N", "r(N)", 8, "write r * (...)"),
        ("99]", "Inf]", 4, "Write inf"),
        ("50, ", "50 ", 4, "Put a comma between"),
        ("{ N = 1 }", "1", 9, "such as { N = 1 }"),
        ("0.5", ".5", 3, "a digit on each side"),
        ("0.5", "5%", 3, "as a share"),
        ("r = 0.5", "r = 0.5\nr = 1", 4, "given twice"),
        ("r = 0.5", "birth rate = 0.5", 3, "cannot hold a space"),
        ("r = 0.5", 'r = 0.5\nextinct = "N <= 0"', 4, "goes above the first [table]"),
    ],
)
def test_each_slip_of_typing_gets_its_own_hint(old, new, line, words):
    with pytest.raises(LineError) as caught:
        model_from_text(COLONY.replace(old, new, 1))
    assert words in str(caught.value) and caught.value.line == line
    assert ("straight quotes" in words) == ("straight quotes" in str(caught.value))


def test_a_decimal_comma_that_is_typed_as_an_option_gets_the_hint():
    sir = builtin("sir")
    with pytest.raises(InputError, match=r"write 0\.5\."):
        changed(sir, {"beta": "0,5"})
    with pytest.raises(InputError, match=r"write 2\.5\."):
        Settings().changed({"until": "2,5"})
    for values in ("0,1:0,5:3", "0,5;1"):
        with pytest.raises(InputError, match="Decimals take a point"):
            Axis.of("beta", values, sir)


def test_a_list_with_doubtful_commas_is_swept_as_it_reads_with_a_warning():
    def cautions(values):
        session = Session.of(builtin("sir")).swept({"beta": values})
        return " ".join(session.sweep.cautions(session.sweep_plans))

    assert "has the values 0, 5, 7. Each comma parts two values" in cautions("0,5,0,7")
    assert all("Decimals take a point" in cautions(each) for each in ("1,5, 2,5", "1,000,2,000"))
    assert not any(map(cautions, ("0,5", "0,1,2,5", "1,2, 3,4", "100,200,400", "0,0.5")))


@pytest.mark.parametrize(
    ("rate", "count"),
    [("min(N, 0,5 * (K + 1))", 1), ("max(0,5 * N)", 0), ("min(N, 2, if(N > 0,5,1))", 0)],
)
def test_a_decimal_comma_that_min_or_max_would_swallow_is_a_warning(rate, count):
    plan = make_plan(model_from_text(COLONY.replace("r * N", rate)), Settings())
    assert sum("write 0.5" in each for each in plan.cautions) == count


def test_a_change_that_is_written_as_the_new_value_is_a_warning():
    plan = make_plan(model_from_text(COLONY.replace("N = 1 }", 'N = "N - 1" }')), Settings())
    assert any("this doubles it. For a step of 1, write N = -1." in k for k in plan.cautions)


def test_a_fault_in_a_sessions_model_gives_the_line_of_the_session(tmp_path):
    text = render(Request("sir").open().session, {}, {}).replace("gamma * I", "gama * I")
    (path := tmp_path / "s.toml").write_text(text)
    for read in (Request(str(path)).open, lambda: read_stored(path)):
        with pytest.raises(LineError) as caught:
            read()
        assert "gama" in text.split("\n")[caught.value.line - 1]
