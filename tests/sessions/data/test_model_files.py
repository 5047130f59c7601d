import numpy as np
import pandas as pd
import pytest

from endling.errors import InputError
from endling.sessions.storage.session_file import render
from endling.sessions.storage.targets import load_target

MODEL = """
indices = { i = "rows", j = "columns" }
[parameters]
rows = %d
columns = %d
"a[i,j]" = { file = "a.csv", about = "effects" }
[variables]
"N[i]" = 1
[flows]
"N[i]" = "sum(j, a[i,j])"
"""


def frame(values):
    names = [f"sp {k}" for k in range(max(values.shape))]
    return pd.DataFrame(values, names[: len(values)], names[: values.shape[1]])


WRITERS = {
    "bare": lambda values, path: np.savetxt(path, values, delimiter=","),
    "spaces": lambda values, path: np.savetxt(path, values, header="a comment"),
    "numbered": lambda values, path: pd.DataFrame(values).to_csv(path),
    "named": lambda values, path: frame(values).to_csv(path, quoting=2),
    "cornered": lambda values, path: frame(values).to_csv(path, index_label="species"),
    "headed": lambda values, path: frame(values).to_csv(path, index=False),
    "short header": lambda values, path: frame(values).to_csv(path, index_label=False),
    "spreadsheet": lambda values, path: path.write_text(
        "Effects,,\n" + frame(values).to_csv().replace("\n", ",\n") + "\nSource: a survey\n"
    ),
    "european": lambda values, path: frame(values).to_csv(
        path, sep=";", decimal=",", encoding="utf-16", lineterminator="\r\n"
    ),
}


def opened(folder, shape, text=MODEL):
    (folder / "m.toml").write_text(text % shape)
    return load_target(str(folder / "m.toml")).session


def row_sums(session):
    return [float(session.model.scope()(flow)) for flow in session.model.flows.values()]


@pytest.mark.parametrize("shape", [(2, 3), (40, 40)])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_matrix_is_read_however_it_was_saved(tmp_path, writer, shape):
    values = np.random.default_rng(0).normal(size=shape)
    WRITERS[writer](values, tmp_path / "a.csv")
    assert row_sums(opened(tmp_path, shape)) == pytest.approx(values.sum(axis=1))


@pytest.mark.parametrize("size", [3, 40])
def test_numbered_rows_of_a_square_matrix_may_have_a_heading(tmp_path, size):
    values = np.random.default_rng(0).normal(size=(size, size))
    pd.DataFrame(values).to_csv(tmp_path / "a.csv", index_label="species")
    assert row_sums(opened(tmp_path, values.shape)) == pytest.approx(values.sum(axis=1))


@pytest.mark.parametrize("size", [3, 40])
def test_a_session_keeps_the_values_to_the_last_bit(tmp_path, size):
    WRITERS["bare"](np.random.default_rng(0).normal(size=(size, size)), tmp_path / "a.csv")
    session = opened(tmp_path, (size, size))
    (tmp_path / "s.toml").write_text(text := render(session, {}, {}))
    (tmp_path / "a.csv").unlink()
    assert ("arrays = true" in text) == (size == 40)
    assert load_target(str(tmp_path / "s.toml")).session.continues(session)


def test_a_column_a_preset_and_a_new_value_may_each_name_a_file(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("1,2\n3,4")
    (tmp_path / "b.csv").write_text("5,6\n7,8")
    (tmp_path / "n.csv").write_text("name,count\nfox,12\nvole,30")
    text = MODEL.replace('"N[i]" = 1', '"N[i]" = { file = "n.csv", column = "count" }')
    session = opened(tmp_path, (2, 2), text + '[presets.b]\na = "b.csv"')
    assert session.model.fixed["N_2"] == 30
    assert row_sums(session.changed(preset="b")) == [11, 15]
    monkeypatch.chdir(tmp_path)
    assert row_sums(session.changed({"a": "b.csv"})) == [11, 15]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (None, r"parameters.a\[i,j\]: .*a.csv: there is no such file"),
        ("", "has no numbers"),
        ("1,2\n3,4\n5,6", "a.csv has 3 by 2 values, but i runs to 2 and j runs to 2"),
        ("1,2\n3", "line 2 has 1 cells"),
        ("1,2\n3,NA", "line 2.* is a gap"),
        ("1,2\n3,4x", "line 2.* is not a usable number"),
        (",x,y\ny,1,2\nx,3,4", "different orders"),
    ],
)
def test_a_faulty_file_is_named_with_its_key(tmp_path, table, words):
    if table is not None:
        (tmp_path / "a.csv").write_text(table)
    with pytest.raises(InputError, match=words):
        opened(tmp_path, (2, 2))
