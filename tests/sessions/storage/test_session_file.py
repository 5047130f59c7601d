import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import model_of, pinned, summary_of

from endling.engine.model.catalogue import builtin_names
from endling.engine.model.reading import read_model
from endling.errors import InputError
from endling.sessions.fingerprints import fingerprint
from endling.sessions.session import Session
from endling.sessions.storage.session_file import read_session, render
from endling.sessions.workers import wire

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)

reals = st.floats(1e-6, 1e6)
run_settings = st.fixed_dictionaries(
    {"seed": st.integers(0, 2**63 - 1)},
    optional={
        "paths": st.integers(1, 10**8),
        "until": st.floats(1e-300, 1e300) | st.just("inf"),
        "points": st.integers(2, 10_000),
        "dt": reals,
        "precision": st.floats(1e-4, 0.25),
    },
)
values = st.fixed_dictionaries(
    {},
    optional={
        "theta": st.floats(-5, 5),
        "alpha": reals | reals.map("uniform(0, {!r})".format),
        "N": st.integers(0, 10**12),
    },
)


def round_trip(session):
    return read_session(tomllib.loads(render(session, {}, {})), "s.toml")


@SEEDED
@given(values, run_settings, st.text(max_size=20), st.lists(reals, max_size=4, unique=True))
def test_any_session_comes_back_from_its_toml_and_from_the_wire(values, run, about, turnovers):
    model = read_model(model_of("theta-logistic").table | {"about": about}, "model")
    session = Session.of(model).changed(values, run)
    if turnovers:
        session = session.swept([f"alpha={','.join(map(repr, turnovers))}"])
    for back in (round_trip(session), wire.CODEC.decode(wire.CODEC.encode(session))):
        assert (back.settings, back.sweep) == (session.settings, session.sweep)
        assert fingerprint(back.plan) == fingerprint(session.plan)
        assert render(back, {}, {}) == render(session, {}, {})


@pytest.mark.parametrize("name", builtin_names())
def test_every_built_in_and_preset_is_the_same_run_after_saving(name):
    first = Session.of(model_of(name))
    for session in (first, *(first.changed(preset=each) for each in first.model.presets)):
        assert fingerprint(round_trip(session).plan) == fingerprint(session.plan)


def test_a_pin_keeps_its_curves():
    summary = summary_of("theta-logistic", until=20, paths=300)
    (pin,) = round_trip(pinned(Session.of(model_of("theta-logistic")), summary, "K=20")).pins
    np.testing.assert_array_equal(pin.survival, summary.survival)
    np.testing.assert_array_equal(pin.log10_survival, summary.log10_survival)


junk = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["vary", "K", "grid", "label", "paths"]), inner)
    ),
    max_leaves=6,
)


@settings(SEEDED, max_examples=200)
@given(st.sampled_from(["format", "sweep", "pins", "fit", "run", "result", "made_with"]), junk)
def test_junk_in_any_part_of_a_session_is_refused_by_the_files_name_or_harmless(key, value):
    table = tomllib.loads(render(Session.of(model_of("theta-logistic")), {}, {})) | {key: value}
    try:
        assert read_session(table, "s.toml").model.name == "theta-logistic"
    except InputError as error:
        assert "s.toml" in str(error)


def test_the_wire_builds_nothing_but_messages():
    with pytest.raises(ValueError, match="not a message"):
        wire.CODEC.decode(b'{"class": ["pathlib", "Path"], "fields": {}}')


def test_a_parameter_does_not_hide_the_setting_of_its_name():
    model = model_of('parameters = { dt = 7, seed = 3 }\nvariables.X = 1\nflows.X = "dt - seed"')
    described = Session.of(model).changed(settings={"dt": 0.5, "seed": 9}).described()
    assert [described[key] for key in ("dt", "seed", "run.dt", "run.seed")] == [
        "7",
        "3",
        "0.5",
        "9",
    ]
