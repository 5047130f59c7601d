"""[years]: rates that vary from one step to the next, together and with a memory.

The table is written out in the rest of the language before a model is read. Each rate gets a
*score*, a signed variable that is a unit normal at every time, and is itself a define that rises
with its score.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from endling.engine.common.numbers import Floats
from endling.engine.common.text import Table
from endling.engine.model.definition import Model
from endling.engine.model.entries import Entry
from endling.engine.model.expression import Expr, name, show, substituted
from endling.engine.model.indices import Expander
from endling.engine.model.keys import split_key
from endling.engine.model.vocabulary import NEVER

MAX_RATES = 50  # more take too long to compile

_SETTINGS = ("correlation", "autocorrelation")
_FIRST = "years_first_shock_"
_RANGES = "[0, 1] for a chance, [0, inf] for a fertility, or [-inf, inf]"


@dataclass(frozen=True)
class _Rate:
    key: str
    mean: str
    sd: str
    low: float
    high: float
    about: str
    entry: Entry

    @property
    def score(self) -> str:
        family, parts = split_key(self.key)
        return f"{family}_score" + f"[{', '.join(parts)}]" * bool(parts)

    def formula(self) -> str:
        """Probit-normal between two ends, lognormal beside one, and normal with none."""
        mean, sd, z, low, high = self.mean, self.sd, self.score, self.low, self.high
        if math.isfinite(high - low):
            share = f"({mean} - {low}) / {high - low}"
            spread = f"probit_sd({share}, {sd} / {high - low})"
            probit = f"normal_quantile({share}) * sqrt(1 + {spread}^2) + {spread} * {z}"
            varied = f"min({low} + {high - low} * normal_cdf({probit}), {high})"
        elif math.isfinite(low) or math.isfinite(high):
            end, sign = (low, "+") if math.isfinite(low) else (high, "-")
            variance = f"log(1 + ({sd} / ({mean} - {end}))^2)"
            varied = (
                f"{end} + ({mean} - {end}) * exp(-{variance} / 2 {sign} sqrt({variance}) * {z})"
            )
        else:
            varied = f"{mean} + {sd} * {z}"
        return f"if({sd} == 0, {mean}, {varied})"

    def conditions(self) -> Table:
        family, parts = split_key(self.key)
        gaps = [f"({self.mean} - {self.low})"] * math.isfinite(self.low)
        gaps += [f"({self.high} - {self.mean})"] * math.isfinite(self.high)
        tests = {"sd": (f"{self.sd} >= 0", "the sd cannot be negative")}
        if gaps:
            ends = (f"{self.mean} {op} {end}" for op, end in ((">=", self.low), ("<=", self.high)))
            inside = " and ".join(test for test in ends if not test.endswith("inf"))
            tests["mean"] = inside, f"the mean must lie from {self.low:g} to {self.high:g}"
        if len(gaps) == 2:
            room = f"{self.sd} == 0 or {self.sd} < sqrt({gaps[0]} * {gaps[1]})"
            tests["spread"] = room, "no rate with this mean and range varies so much. Lower the sd"
        elif gaps:
            room = f"{self.sd} == 0 or {gaps[0]} > 0"
            tests["spread"] = room, "a rate whose mean is the end of its range needs an sd of 0"
        brackets = f"[{', '.join(parts)}]" * bool(parts)
        return {
            f"years_{family}_{what}{brackets}": {"holds": holds, "says": says}
            for what, (holds, says) in tests.items()
        }


@dataclass(frozen=True)
class _Written(Entry):
    """Blames [years] for a fault in what was written from it."""

    sources: tuple[tuple[str, str], ...] = ()

    def inner(self, key: str, value: object) -> Entry:
        path = super().inner(key, value).key
        if self.key:
            return Entry(value, self.origin, dict(self.sources).get(path, path))
        return _Written(value, self.origin, path, self.sources)


def written_out(root: Entry) -> Entry:
    """The model's table with [years] as variables, defines, step lines and conditions."""
    years = root.get("years")
    if years.value is None:
        return root
    rates = [_rate(key, entry) for key, entry in years.items() if key not in _SETTINGS]
    if not rates:
        raise years.error("has no rate. Add one, as s = { mean = 0.8, sd = 0.1, range = [0, 1] }.")
    if not root.get("step").table():
        raise years.error("needs a [step], which is one year. Write the model in steps.")
    expander = Expander(root)
    scores = [label for rate in rates for label, _ in expander.keys(rate.score, rate.entry, {})]
    if len(scores) > MAX_RATES:
        raise years.error(f"has over {MAX_RATES} rates. Let several share one.")
    added = _scores(years, scores)
    sources = {f"{part}.{key}": "years" for part, entries in added.items() for key in entries}
    for rate in rates:
        if rate.key in root.get("define").table():
            raise rate.entry.error(f"is also define.{rate.key}. Rename one.")
        added["define"][rate.key] = {"value": rate.formula(), "about": rate.about}
        added["conditions"] |= rate.conditions()
        sources[f"define.{rate.key}"] = rate.entry.key
    for label in added["step"].keys() & root.get("step").table().keys():
        raise root.get("step").get(label).error("is a name that [years] uses. Rename it.")
    table = {key: value for key, value in root.table().items() if key != "years"}
    for part, entries in added.items():
        own = root.get(part).table()
        table[part] = own | {key: each for key, each in entries.items() if key not in own}
    for label in filter(root.get("variables").table().__contains__, scores):  # a chosen first year
        start = table["variables"][label]
        start = start if isinstance(start, dict) else {"value": start}
        table["variables"][label] = added["variables"][label] | start
        del sources[f"variables.{label}"]
    if table.get("extinct", NEVER) == NEVER and "population" not in table:
        keys = root.get("variables").items()
        labels = dict.fromkeys(k for key, at in keys for k, _ in expander.keys(key, at, {}))
        table["population"] = " + ".join(k for k in labels if k not in scores) or 0
    return _Written(table, root.origin, root.key, tuple(sources.items()))


def _term(entry: Entry) -> str:
    return f"({show(entry.expression())})"


def _rate(key: str, entry: Entry) -> _Rate:
    if not isinstance(entry.value, dict):
        raise entry.error(
            f"is neither {' nor '.join(_SETTINGS)}, so it must be a rate, such as "
            "{ mean = 0.8, sd = 0.1, range = [0, 1] }."
        )
    if "range" not in entry.table(("mean", "sd", "range", "about")):
        raise entry.error(f"needs a range: {_RANGES}.")
    mean, sd = _term(entry.get("mean")), _term(entry.get("sd"))
    low, high = entry.get("range").interval()
    return _Rate(key, mean, sd, low, high, entry.get("about", "").text(), entry)


def _scores(years: Entry, scores: list[str]) -> dict[str, Table]:
    """Each year mixes independent *shocks*. The first is that mix alone, so it is stationary."""
    memory, correlation = _term(years.get("autocorrelation", 0)), years.get("correlation", 0)
    tests = {"autocorrelation": (f"-1 <= {memory} <= 1", "it must lie from -1 to 1")}
    count = len(scores)
    if isinstance(correlation.value, list):
        factor = _factor(_matrix(correlation, count))
        mixes = [" + ".join(f"{w} * @{k}" for k, w in enumerate(row)) for row in factor]
    else:
        r, others = _term(correlation), max(count - 1, 1)
        says = f"one correlation among {count} rates must lie from {-1 / others:.4g} to 1"
        tests["correlation"] = f"-1 / {others} <= {r} <= 1", says
        # The correlation's two eigenvalues scale the shocks' mean, and their departures from it.
        common = f"sqrt(max(1 + {count - 1} * {r}, 0)) * @mean"
        mixes = [f"{common} + sqrt(1 - {r}) * (@{k} - @mean)" for k in range(count)]
        mixes = [f"@{k}" for k in range(count)] if r == "(0)" else mixes
    shocks = {f"@{k}": "normal(0, 1)" for k in range(count)}
    if "@mean" in mixes[0]:
        shocks["@mean"] = f"({' + '.join(shocks)}) / {count}"

    def named(stem: str, lines: dict[str, str]) -> dict[str, str]:
        return {key.replace("@", stem): line.replace("@", stem) for key, line in lines.items()}

    starts = dict(zip(scores, mixes, strict=True))
    later = {z: f"{memory} * {z} + sqrt(1 - {memory}^2) * ({mix})" for z, mix in starts.items()}
    about = "how good the year is for this rate, in standard deviations"
    return {
        "parameters": named(_FIRST, shocks),
        "variables": {
            label: {"value": start, "signed": True, "about": about}
            for label, start in named(_FIRST, starts).items()
        },
        "define": {},
        "step": named("years_shock_", shocks | later),
        "conditions": {f"years_{k}": {"holds": a, "says": b} for k, (a, b) in tests.items()},
    }


def without_first_shocks(model: Model) -> Model:
    """They were parameters only so that the starting scores could share their draws."""
    if "years" not in model.table:
        return model
    shocks = [label for label in model.parameters if label.startswith(_FIRST)]
    drawn: dict[Expr, Expr] = {}
    for label in shocks:
        drawn[name(label)] = substituted(model.parameters[label].expr, drawn)
    return replace(
        model,
        parameters={k: each for k, each in model.parameters.items() if name(k) not in drawn},
        variables={
            k: replace(v, expr=substituted(v.expr, drawn)) for k, v in model.variables.items()
        },
        drawn=model.drawn.difference(shocks),
    )


def _factor(matrix: Floats) -> Floats:
    """Cholesky's, for a matrix that may be singular, and rounded so that all machines agree."""
    rest, factor = matrix.copy(), np.zeros(matrix.shape)
    for k in range(len(matrix)):
        if rest[k, k] > 1e-11:
            factor[k:, k] = rest[k:, k] / math.sqrt(rest[k, k])
            rest -= np.outer(factor[:, k], factor[:, k])
    return factor.round(12)


def _matrix(entry: Entry, count: int) -> Floats:
    rows = entry.each()
    if len(rows) != count or any(len(row.each()) != count for row in rows):
        raise entry.error(f"must be one number, or {count} rows of {count}, in the rates' order.")
    matrix = np.array([[cell.number() for cell in row.each()] for row in rows])
    if (np.diag(matrix) != 1).any() or (abs(matrix) > 1).any():
        raise entry.error("must have 1 along its diagonal, and the rest from -1 to 1.")
    for i, j in np.argwhere(abs(matrix - matrix.T) > 1e-9) + 1:
        raise entry.error(f"row {i}, column {j} differs from row {j}, column {i}. Make them equal.")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -1e-12:
        raise entry.error(
            f"no rates can have all these correlations at once: the matrix has the eigenvalue "
            f"{least:.3g}. Check them, or multiply those off the diagonal by "
            f"{math.floor(1000 / (1 - least)) / 1000:g}."
        )
    return matrix
