"""Small SBML files, put together from formulas."""

import pytest

libsbml = pytest.importorskip("libsbml")

_SPACES = {
    (2, 4): "level2/version4",
    (3, 1): "level3/version1/core",
    (3, 2): "level3/version2/core",
}
_LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def tag(label, *inner, **attributes):
    values = {k: str(v).lower() if isinstance(v, bool) else v for k, v in attributes.items()}
    given = "".join(f' {key}="{value}"' for key, value in values.items() if value is not None)
    return f"<{label}{given}>{''.join(inner)}</{label}>"


def listed(label, members):
    return tag(f"listOf{label}", *members) if members else ""


def math(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(str(formula))).partition("?>")[2]


def compartment(size=1, label="cell", constant=True):
    return tag("compartment", id=label, size=size, spatialDimensions=3, constant=constant)


def species(label, amount=None, *, concentration=None, substance=True, boundary=False):
    return tag(
        "species",
        id=label,
        compartment="cell",
        initialAmount=amount,
        initialConcentration=concentration,
        hasOnlySubstanceUnits=substance,
        boundaryCondition=boundary,
        constant=False,
    )


def parameter(label, value=None, constant=True):
    return tag("parameter", id=label, value=value, constant=constant)


def rule(kind, label, formula):
    key = "symbol" if kind == "initialAssignment" else "variable"
    return tag(kind, math(formula), **{key: label})


def reaction(label, used, made, law, local=None, level=(3, 1), reversible=False, fast=False):
    def side(amounts):
        constant = True if level[0] == 3 else None
        return [
            tag("speciesReference", species=key, stoichiometry=amount, constant=constant)
            for key, amount in amounts.items()
        ]

    one, many = (
        ("localParameter", "LocalParameters") if level[0] == 3 else ("parameter", "Parameters")
    )
    values = [tag(one, id=key, value=value) for key, value in (local or {}).items()]
    return tag(
        "reaction",
        listed("Reactants", side(used)),
        listed("Products", side(made)),
        tag("kineticLaw", math(law), listed(many, values)),
        id=label,
        reversible=reversible,
        fast=None if level == (3, 2) else fast,
    )


def event(label, when, values, extra="", initially=False, early=True):
    return tag(
        "event",
        tag("trigger", math(when), initialValue=initially, persistent=True),
        extra,
        listed("EventAssignments", [rule("eventAssignment", *pair) for pair in values.items()]),
        id=label,
        useValuesFromTriggerTime=early,
    )


def document(*parts, level=(3, 1)):
    if not any(part.startswith("<compartment") for part in parts):
        parts = (compartment(), *parts)
    lists = {label: [] for label in _LISTS.values()}
    for part in parts:
        lists[_LISTS[part[1:].replace(">", " ").split()[0]]].append(part)
    model = tag("model", *(listed(*pair) for pair in lists.items()), id="trial")
    space = f"http://www.sbml.org/sbml/{_SPACES[level]}"
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tag(
        "sbml", model, xmlns=space, level=level[0], version=level[1]
    )


def everything():
    """One of each feature."""
    return document(
        tag("functionDefinition", math("lambda(k, x, k * x)"), id="linear"),
        compartment(2),
        species("X", concentration=10, substance=False),
        species("Y", 0),
        species("food", 3, boundary=True),
        parameter("k", 0.5),
        parameter("twice"),
        parameter("both", constant=False),
        parameter("warmth", 1, constant=False),
        rule("initialAssignment", "twice", "2 * k"),
        rule("assignmentRule", "both", "X + piecewise(Y, Y > 1, 1e-3)"),
        rule("rateRule", "warmth", "-k * warmth"),
        reaction("pair", {"X": 2}, {"Y": 1}, "k * X^2 - twice * Y", reversible=True),
        reaction("feed", {"food": 1}, {"X": 5}, "linear(k, food) * cell", {"k": 0.1}),
        event("reset", "time >= 2 && Y > 0", {"X": 5, "Y": "floor(Y / 2)"}),
    )
