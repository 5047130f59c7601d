"""The built-in models, which are ordinary model files."""

from pathlib import Path

from endling.engine.common.text import parse_toml
from endling.engine.model.definition import Model
from endling.engine.model.lines import with_lines
from endling.engine.model.reading import read_model
from endling.errors import InputError, suggest

DEFAULT_MODEL = "theta-logistic"

_FOLDER = Path(__file__).parent / "builtin"


def builtin_names() -> list[str]:
    names = (path.stem for path in _FOLDER.glob("*.toml"))
    return sorted(names, key=lambda each: (each != DEFAULT_MODEL, each))


def builtin_text(name: str) -> str:
    if name not in builtin_names():
        raise InputError(f"there is no built-in model '{name}'. {suggest(name, builtin_names())}")
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")


def builtin(name: str) -> Model:
    return model_from_text(builtin_text(name), name)


def model_from_text(text: str, origin: str = "model") -> Model:
    with with_lines(text):
        return read_model(parse_toml(text, origin), origin)
