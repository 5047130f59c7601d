"""What it takes to hand a result to pandas or xarray."""

import importlib
from typing import Any

from endling.engine.common.numbers import Floats
from endling.errors import InputError
from endling.sessions.time_axis import TimeAxis


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}. Install it with: pip install {name}") from None


def calendar_coordinate(axis: TimeAxis, times: Floats, *taken: str) -> dict[str, Any]:
    """A second coordinate along `time`, where the data have times of their own."""
    if not axis.own:
        return {}
    return {apart(axis.label, list(taken)): ("time", list(map(axis.cell, times.tolist())))}


def apart(label: str, taken: list[str]) -> str:
    """A model may have a variable called `time` or `survival`."""
    return apart(f"{label}_", taken) if label in taken else label
