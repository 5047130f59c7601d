import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from endling.engine.model.catalogue import builtin, builtin_names, model_from_text
from endling.engine.model.editing import changed
from endling.engine.model.reading import read_model
from endling.engine.model.usage import usage
from endling.engine.planning.idle import is_idle, left_out, no_effect, why_idle
from endling.engine.planning.plan import make_plan
from endling.engine.planning.settings import Settings
from endling.sessions.request import Request
from endling.sessions.session import Session

MODEL = """
{top}
[parameters]
d = 0.5
x = 2
{parameters}
[variables]
N = 10
[events.death]
rate = "{rate}"
change = {{ N = -1 }}
{rest}
"""
EPSILONS = {"epsilon_1_1", "epsilon_1_2", "epsilon_2_1", "epsilon_2_2"}
IDLE = {
    ("census", None): {"tau", "b"},
    ("census", "exponential"): {"tau", "b"},
    ("census", "gompertz"): {"tau"},
    ("eradication", None): {"effort", "intercept", "slope", "q"},
    ("eradication", "max-effort"): {"effort", "intercept", "slope", "q"},
    ("eradication", "effort"): {"q"},
    ("eradication", "trapping"): {"intercept", "slope"},
    ("islands", None): EPSILONS,
    ("islands", "exclusion"): EPSILONS,
    ("rescue", "no-rescue"): set(),
}


def plan_of(rate="d * N", top="", parameters="", rest="", method="auto"):
    text = MODEL.format(top=top, parameters=parameters, rate=rate, rest=rest)
    return make_plan(model_from_text(text), Settings(method))


@pytest.mark.parametrize("name", builtin_names())
def test_only_the_parameters_that_a_built_in_keeps_for_other_uses_are_idle(name):
    for preset in (None, *builtin(name).presets):
        plan = Session.of(builtin(name)).changed(preset=preset).plan
        idle = {label for label in plan.model.formulas if is_idle(plan, label)}
        assert idle == IDLE.get((name, preset), set()), preset


@pytest.mark.parametrize(
    "parts",
    [
        {"top": 'extinct = "N <= x"'},
        {"rest": '[losses]\nhalf = "N <= x"'},
        {"rest": '[indices]\ni = "x"'},
        {"rest": '[events.cull]\nwhen = "t >= x"\nset = { N = 3 }'},
        {"rest": '[events.storm]\nrate = "d"\nset = { N = "binomial(N, 1 / x)" }'},
        {"rest": '[events.litter]\nrate = "d"\nchange = { N = "x" }'},
        {"rate": "y * N", "rest": '[define]\ny = "d * x"'},
        {"rate": "y * N", "parameters": 'y = "uniform(0, x)"'},
        {"rate": "y * N", "parameters": 'y = { spline = [1, "x", 1, 1], over = [0, 9] }'},
        {"rate": "N * (x - 2)"},
        {"rate": "N * y * (x - 2)", "parameters": 'y = "x - 2"'},
        {"rate": "if(x > 5, d, 0) * N"},
        {"rate": "if(t > 5, x, 0) * N"},
        {"rate": "x * N * y", "parameters": 'y = "abs(normal(0, 1))"'},
        {"rate": "x * N * y", "parameters": 'y = "bernoulli(0.5)"'},
        {"rate": "x * t"},
        {"rate": "x * (10 - N)"},
        {"rate": "max(x, 0) * N + 0^x"},
        {
            "rate": "x * y",
            "parameters": 'y = "z"',
            "rest": "[doubt]\nsets = 3\ncolumns.z = [0, 0, 1]",
        },
        {
            "rate": "sum(i, sum(j, a[i,j]))",
            "parameters": '"a[i,j]" = "x * i / j"',
            "rest": "[indices]\ni = 40\nj = 40",
        },
    ],
)
def test_a_parameter_that_may_matter_raises_no_alarm(parts):
    assert not is_idle(plan_of(**parts), "x")


def test_the_terms_of_a_yearly_rate_are_in_use_until_it_stops_varying():
    table = {
        "parameters": {"m": 0.8, "s": 0.1, "rho": 0.5, "spare": 1},
        "variables": {"N": 50},
        "years": {"p": {"mean": "m", "sd": "s", "range": [0, 1]}, "autocorrelation": "rho"},
        "step": {"N": "binomial(N, p)"},
    }
    model = read_model(table, "model")
    for each in (model, changed(model, {"s": 0})):
        assert [label for label in each.parameters if usage(each).idle(label)] == ["spare"]


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({}, "no equation uses it."),
        ({"top": 'size = "x"', "rest": '[conditions]\nsane = "x > 0"'}, "no equation uses it."),
        ({"parameters": 'y = "2 * x"'}, "used only by y, on which no equation depends."),
        ({"rest": '[define]\ny = "N / x"'}, "used only by y, on which no equation depends."),
        ({"rest": '[observations]\nn = "poisson(x * N)"'}, "only [observations] uses it, for a"),
        ({"rate": "d + h * N / x", "parameters": "h = 0"}, "switched off while h is 0."),
        ({"rate": "(d - 0.5) * x + N"}, "switched off while d - 0.5 is 0."),
        ({"rate": "if(d > 1, x, d)"}, "switched off while d > 1 is false."),
        ({"rate": "d + 0 * x"}, "the equations multiply it by 0"),
        (
            {"parameters": "h = 0", "rest": '[events.cull]\nrate = "h * N"\nchange = { N = "-x" }'},
            "switched off while h is 0.",
        ),
        (
            {"rest": '[noise.w]\nN = "x * N"', "method": "ode"},
            "only [noise] uses it, and the ode method drops that.",
        ),
        (
            {
                "rate": "d + h * x",
                "parameters": "h = 0",
                "rest": "[presets.on]\nh = 1\n[presets.b]",
            },
            "switched off while h is 0. The preset on uses it.",
        ),
    ],
)
def test_the_reason_is_given(parts, reason):
    assert why_idle(plan_of(**parts), "x").startswith(reason)


def test_a_family_is_idle_only_if_setting_all_of_it_would_do_nothing():
    parts = {"parameters": '"a[i]" = 0\n"u[i]" = 1', "rest": "[indices]\ni = 2"}
    plan = plan_of("d + a[1] * a[2]", **parts)
    assert [is_idle(plan, k) for k in ("a_1", "a[2]", "a", "a[i]", "u")] == [1, 1, 0, 0, 1]
    assert left_out(plan, ["d", "x", "u_1"]) == ["x and u_1 have no effect: no equation uses them."]


def test_two_zeros_that_are_set_together_are_not_blamed_on_each_other():
    plan = plan_of("1 + d * x")
    plan = make_plan(changed(plan.model, {"d": 0, "x": 0}), Settings())
    assert not list(no_effect(plan, ["d", "x"]))
    assert len(list(no_effect(plan, ["x"]))) == 1


def test_setting_an_unused_value_points_to_the_presets_that_use_it():
    request = Request("eradication", {"effort": 100, "K": 300, "N": 5})
    assert request.cautions(request.open().session) == (
        "effort has no effect on the paths: no equation uses it. "
        "The presets effort and trapping use it.",
    )
    request = Request("eradication", {"effort": 100}, preset="effort")
    assert not request.cautions(request.open().session)


def test_a_sweep_is_flat_only_if_no_value_of_the_other_axis_switches_it_on():
    def cautions(*vary):
        session = Session.of(plan_of("1 + d * x").model).changed({"d": 0}).swept(vary)
        return session.sweep.cautions(session.sweep_plans)

    assert cautions("x=1,2") == ["The sweep over x changes no path: switched off while d is 0."]
    assert not cautions("x=1,2", "d=0,1") and not cautions("d=0,1")


FORMS = ["({} * {})", "({} + {})", "({} - {})", "({} / {})", "min({}, {})", "({}^{})"]
FORMS += ["if({} > 0, {}, N)", "if(a == b, {}, {})", "sqrt({} * {})", "floor({}) * exp({})"]
EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "c", "e", "N", "t", "0"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
)


@settings(max_examples=150, deadline=None)
@given(EXPRESSIONS, st.tuples(*[st.sampled_from([0, 0, 1, 2])] * 3))
def test_no_value_of_an_idle_parameter_changes_an_equation(flow, values):
    parameters = dict(zip("abc", values, strict=True)) | {"e": "a * c"}
    model = read_model({"parameters": parameters, "variables": {"N": 0}, "flows": {"N": flow}}, "")
    state = {"N": np.array([0, 0.5, 3]), "t": np.array([1.5, 0, 2])}
    before = model.scope(state)(model.flows["N"])
    for label in filter(usage(model).idle, parameters):
        for value in (0, 0.3, 1, 2):
            after = model.scope(state | {label: value})(model.flows["N"])
            assert np.all((after == before) | np.isnan(after + before))
