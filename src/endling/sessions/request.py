"""What the app, the commands and the API ask for. Each is checked as it is made or opened."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from endling.engine.fitting.results import LOSSES
from endling.engine.fitting.unknowns import Free
from endling.engine.model.lines import with_lines
from endling.engine.planning.idle import no_effect
from endling.errors import InputError
from endling.sessions.arguments import Named, read_free, read_pairs, read_splines, read_values
from endling.sessions.data.selection import Selection
from endling.sessions.hardware.placement import Placement, check_placement
from endling.sessions.options import PlaceOptions, RunOptions
from endling.sessions.session import Session
from endling.sessions.storage.targets import Opening, load_target, session_path


@dataclass(frozen=True)
class Request:
    """A target, what to change in it, where to run it and where to keep it."""

    target: str | None = None  # None is the default model
    values: Mapping[str, object] = field(default_factory=dict)  # of parameters and variables
    settings: Mapping[str, object] = field(default_factory=dict)  # only those that are given
    preset: str | None = None
    extinct: str | None = None
    placement: Placement = field(default_factory=Placement)
    seconds: float | None = None
    save: str | os.PathLike[str] | None = None
    force: bool = False
    again: bool = False

    @classmethod
    def of(cls, target: str | None, options: Mapping[str, Any]) -> "Request":
        """From any of `Options`. None leaves one out."""
        given = {key: value for key, value in options.items() if value is not None}
        settings = {key: given.pop(key) for key in RunOptions.__annotations__ if key in given}
        place = {key: given.pop(key) for key in PlaceOptions.__annotations__ if key in given}
        values = read_values(given.pop("set", None) or None)
        return cls(target, values, settings, placement=Placement(**place), **given)

    @property
    def has_limit(self) -> bool:
        return bool(self.settings.keys() & {"paths", "precision"})

    def open(self, runnable: bool = True) -> Opening:
        """The target with the changes made, and checked as far as can be without running."""
        return self.applied(load_target(self.target), runnable)

    def applied(self, found: Opening, runnable: bool = True) -> Opening:
        """As `open`, for a target that has been loaded."""
        file = found.model_file or found.source
        with with_lines(Path(file) if file else None, "presets."):  # the rest was typed
            session = found.session.changed(
                self.values,
                self.settings,
                preset=self.preset,
                extinct=self.extinct,
                runnable=runnable,
            )
        save = None if self.save is None else str(session_path(Path(self.save)))
        if save and session.settings.rare and not self.has_limit:
            session = _as_precise_as(save, session)
        check_placement(self.placement)
        other = found.source is not None and session.described() != found.session.described()
        return dataclasses.replace(
            found, session=session, save=save, force=self.force, changed=other
        )

    def cautions(self, session: Session) -> tuple[str, ...]:
        """Of the values that were set in vain, in the session that it opened."""
        with contextlib.suppress(InputError):  # theory needs no plan that can be run
            if self.values and not session.fitting:
                return tuple(no_effect(session.plan, self.values))
        return ()


def _as_precise_as(path: str, session: Session) -> Session:
    """Spare time makes splitting more precise, and the same command must still carry that on."""
    with contextlib.suppress(InputError):
        if (saved := load_target(path).session).continues(session):
            return dataclasses.replace(session, settings=saved.settings)
    return session


@dataclass(frozen=True)
class FitRequest(Selection):
    """A table, the part of it to read, and what to fit to that."""

    data: Path | str = ""
    free: tuple[Free, ...] = ()
    splines: Mapping[str, int] = field(default_factory=dict)
    loss: str = "squares"
    seed: int | None = None

    def __post_init__(self) -> None:
        if self.loss not in LOSSES:
            raise InputError(
                f"--loss: '{self.loss}' is not a loss. Use squares or log, for least squares, "
                "or likelihood."
            )

    @classmethod
    def of(
        cls,
        data: Path | str = "",
        free: Named = None,
        *,
        splines: Named = None,
        observe: Named = None,
        inputs: Named = None,
        where: Named = None,
        **others: Any,
    ) -> "FitRequest":
        """From texts as they are typed, or from mappings. `others` are fields as they stand."""
        return cls(
            data,
            read_free(free),
            read_splines(splines),
            observe=read_pairs(observe, "--observe", "VARIABLE=COLUMN"),
            inputs=read_pairs(inputs, "--input", "NAME=COLUMN"),
            where=read_pairs(where, "--where", "COLUMN=VALUE"),
            **others,
        )
