"""What a worker is given to compare scenarios, for the command and the API alike."""

from collections.abc import Iterable
from pathlib import Path

from endling.sessions.analyses.scenario_requests import Scenarios, comparing, read_scenarios
from endling.sessions.request import Request
from endling.sessions.storage.targets import locate
from endling.sessions.workers.messages import Start


def compare_start(
    request: Request, scenarios: Scenarios, presets: Iterable[str] | None, baseline: str | None
) -> tuple[Start, list[Path]]:
    """Also the files that no output may land on."""
    opening = comparing(request, read_scenarios(scenarios), presets or (), baseline)
    used = (request.target and locate(request.target), opening.save)
    start = Start(opening, request.placement, request.seconds, again=request.again)
    return start, [Path(each) for each in used if each]
