"""`endling fit` and `endling markets`: their options."""

from pathlib import Path
from typing import Annotated, TypedDict

import typer

from endling.sessions.options import Help, ModelOptions, PlaceOptions, RunOptions
from endling.tui.commands import output
from endling.tui.commands.options import Ascii, Force, Json, Target, Texts, check_seconds


class TableOptions(TypedDict):
    time: Annotated[str | None, Help("COLUMN", "By default, found by its name or dates.")]
    first: Annotated[str | None, Help("WHEN", "The first time, year or date.", flag="from")]
    last: Annotated[str | None, Help("WHEN", "The last time, year or date.", flag="to")]
    dates: Annotated[str | None, Help("ORDER", "dmy, mdy or ymd, where dates leave doubt.")]
    decimal: Annotated[str | None, Help("MARK", "point or comma, where numbers leave doubt.")]


class FitOptions(ModelOptions, RunOptions):
    """What every command that fits has in common. The run's options are for the saved session."""

    save: Annotated[str | None, Help("FILE.toml", "Write a session with the fit and the data.")]
    force: Force


class WorkOptions(FitOptions, PlaceOptions):
    """The place is that of a likelihood's particles."""

    seconds: Annotated[
        float | None, Help("SECONDS", "Fit for this long, then pause.", float, flag="for")
    ]


class MarketOptions(FitOptions):
    device: Annotated[str | None, Help("DEVICE", "")]  # hidden, and only warned of
    backend: Annotated[str | None, Help("NAME", "")]  # the same


def fit(
    target: Target,
    data: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DATA.csv]",
            help="The table. Without one, a session's own fit is finished, or shown again. "
            "With --doubt it is fitted again, as a forecast.",
            show_default=False,
        ),
    ] = None,
    free: Annotated[
        Texts, Help("NAME[=LOW:HIGH]", "A parameter or starting value to fit. Repeatable.")
    ] = None,
    spline: Annotated[
        Texts, Help("NAME=N", "Fit it as a spline of N coefficients. Repeatable.")
    ] = None,
    observe: Annotated[
        Texts,
        Help(
            "VARIABLE=COLUMN",
            'By default, matched by name. Add " where COLUMN=VALUE" for its rows. Repeatable.',
        ),
    ] = None,
    inputs: Annotated[
        Texts,
        Help("NAME=COLUMN", "A parameter that a column gives, such as effort.", flag="input"),
    ] = None,
    where: Annotated[Texts, Help("COLUMN=VALUE", "Use only these rows. Repeatable.")] = None,
    loss: Annotated[
        str,
        Help(
            "NAME",
            "squares or log, for least squares on values or on their logs; or likelihood, "
            "by the model's [observations].",
        ),
    ] = "squares",
    unit: Annotated[
        str | None, Help("NAME", "The model's unit of time, for dates: days, years, ...")
    ] = None,
    *,
    table: TableOptions,
    options: WorkOptions,
    json: Json = False,
    ascii: Ascii = False,
) -> None:
    """Fit a model to a table, with no starting guess. Times are shown as it has them.

    `census` is fitted from log growth, and gives the risk of falling to its threshold within
    --until of the last count. Intervals are 95%, and cover doubt about the parameters. Ctrl-C and
    SIGTERM save first, and the same command carries on where it stopped.

    \b
    endling fit logistic counts.csv --free r --free K --free N --save fitted.toml
    endling fit sir flu.csv --free beta --free gamma=0:2 --observe I=cases
    endling fit sir ward.csv --free beta --observe "I=count where status=ill"
    endling fit census bears.csv --set threshold=20 --until 50
    endling fit census bears.csv --loss likelihood --save bears.toml
    endling fit eradication cats.csv --loss likelihood --input effort=nights
    """
    from endling.sessions.request import FitRequest, Request
    from endling.tui.commands.fitting import fit_to_table

    asked = FitRequest.of(
        data or "",
        free,
        splines=spline,
        observe=observe,
        inputs=inputs,
        where=where,
        loss=loss,
        unit=unit,
        **table,
    )
    check_seconds(options["seconds"])
    fit_to_table(Request.of(target, options), asked, json)


def markets(
    prices: Annotated[
        Path,
        typer.Argument(
            metavar="PRICES.csv", help="A row a day, a column an instrument.", show_default=False
        ),
    ],
    immunity: Annotated[
        float | None, Help("DAYS", "Calendar days spent in R.  [default: 44]")
    ] = None,
    out: Annotated[Path | None, Help("FILE.csv", "Write the counts to this file.")] = None,
    fit: Annotated[bool, Help(None, "Fit market-sir to I. --save implies it.")] = False,
    coefficients: Annotated[
        int, typer.Option(metavar="N", min=4, max=100, help="For each of a(t) and gamma_I(t).")
    ] = 10,
    *,
    table: TableOptions,
    options: MarketOptions,
    json: Json = False,
    ascii: Ascii = False,
) -> None:
    """Turn closing prices into daily counts of S, I and R, and fit market-sir to them.

    An instrument is infected while its close is below last year's mean. The counts are printed as
    CSV. --fit starts from the first day's counts, and compares splines with constants.

    \b
    endling markets prices.csv --immunity 30 --out counts.csv
    endling markets prices.csv --from 2007 --to 2011 --save crisis.toml
    """
    from endling.sessions.analyses.markets import IMMUNITY_DAYS, MODEL, read_contagion
    from endling.sessions.request import Request
    from endling.tui.commands.fitting import fit_to_prices, write_counts

    days = IMMUNITY_DAYS if immunity is None else immunity
    contagion = read_contagion(prices, days, **table)
    for text in contagion.warnings:
        output.warn(text)
    if out:
        write_counts(out, prices, contagion, options["force"])
    report: dict[str, object] = {"instruments": contagion.instruments, "immunity": days}
    report["warnings"] = contagion.warnings
    if fit or options["save"]:
        report |= fit_to_prices(Request.of(MODEL, options), contagion, coefficients, json)
    elif not (json or out):
        output.say(contagion.csv().rstrip())
    if json:
        output.say_json(report | {"counts": contagion.rows()})
