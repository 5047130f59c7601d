"""The public functions that write a model's file, and that act on saved sessions."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from endling.api.calls import Target, warn
from endling.sessions.arguments import members
from endling.sessions.data.life_cycle import MatrixRequest
from endling.sessions.data.matrices import several
from endling.sessions.export import files
from endling.sessions.storage import listing, managing
from endling.sessions.storage.new_model import NewModel, write_new
from endling.sessions.storage.targets import locate_session


def new(
    file: Target = "model.toml",
    matrix: Any = None,
    start: Iterable[float] | str | None = None,
    *,
    births: Target | Iterable[Target] = (),
    survival: str | Iterable[str] = (),
    transpose: bool = False,
    decimal: str | None = None,
    copy: str | None = None,
    force: bool = False,
) -> NewModel:
    """Write a model to `file`: that of a projection `matrix`, a `copy` of a built-in, or a starter.

    - `matrix`: a table's path, a square array or a DataFrame; or a list of them, for random years.
    - `start`: how many begin in each stage.
    - `births`, `survival`: entries to [take as such](stages.md#births-or-survival), as in "2,4".
    - `transpose`: whether the rows are the stages that are left, and not the columns.
    - `decimal`: "point" or "comma", where a table leaves doubt.
    - `force`: whether to replace a file that exists.

    The result serves as a target. It has the `path`, the `stages`, the `start`, the entries that
    were taken as `births`, each as (row, column), a `summary` in words, and any `warnings`.

    >>> owls = endling.new("owls.toml", [[0, 1.8], [0.4, 0.6]], start=[3, 2])
    >>> owls.births
    (('stage_1', 'stage_2'),)
    >>> endling.run(owls, until=20, paths=2000, seed=1).p_extinct.high < 0.2
    True
    """
    entries = (
        [os.fspath(each) for each in ([given] if isinstance(given, str | os.PathLike) else given)]
        for given in (births, survival)
    )
    counts = start if start is None or isinstance(start, str) else ",".join(map(str, start))
    asked = MatrixRequest(several(matrix), counts, next(entries), next(entries), transpose, decimal)
    written = write_new(Path(file), copy, asked, force)
    for text in written.warnings:
        warn(text)
    return written


def export(
    session: Target,
    *,
    plot: Target | None = None,
    panel: str | Iterable[str] = (),
    caption: Target | None = None,
    summary: Target | None = None,
    thresholds: Target | None = None,
    times: Target | None = None,
    losses: Target | None = None,
    loss_times: Target | None = None,
    what: str | None = None,
) -> files.Exported:
    """Write a saved `session`'s [figure](figures.md) or tables, each to the file that is named.

    - `plot`: a .png, .svg or .pdf. `panel` draws only the panels of these letters or names.
    - `caption`: a text file for the figure's caption, which is then left out of it.
    - `summary`, `thresholds`, `times`, `losses`, `loss_times`: the CSV tables of `endling export`.
    - `what`: "run", "sweep", "fit" or "scenarios", where the session has several.

    The result has the `files` that were written, and the names of the figure's `panels`.

    >>> _ = endling.run("theta-logistic", set={"K": 10}, until=50, paths=2000, seed=1, save="small")
    >>> endling.export("small", thresholds="thresholds.csv").files[0].name
    'thresholds.csv'
    """
    named = {"plot": plot, "caption": caption, "summary": summary, "thresholds": thresholds}
    named |= {"times": times, "losses": losses, "loss_times": loss_times}
    paths = {key: Path(each) for key, each in named.items() if each}
    chosen = ",".join(members(panel))
    return files.export(locate_session(os.fspath(session)), what, warn, panel=chosen, **paths)


def list_sessions() -> list[dict[str, Any]]:
    """Your sessions, the newest first, each with the keys of `endling list --json`.

    Its `session` serves as a target.

    >>> [each["paths"] for each in endling.list_sessions() if each["session"] == "small.toml"]
    [2000]
    """
    return [each.json() for each in listing.list_sessions()]


def rename(session: Target, name: Target, *, force: bool = False) -> Path:
    """Give a `session` another `name`, with its checkpoint, and return its new path.

    A bare name keeps it in its folder, and a path moves it. `force` may replace another session.

    >>> endling.rename("small", "colony").name
    'colony.toml'
    """
    return managing.rename(locate_session(os.fspath(session)), os.fspath(name), force)


def delete(session: Target) -> None:
    """Delete a `session` and its checkpoint for good. It refuses a model file, or one in use.

    >>> endling.delete("colony")
    """
    managing.delete(locate_session(os.fspath(session)))
