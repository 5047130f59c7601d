"""What a worker is given to compare scenarios, for the command and the API alike."""

from collections.abc import Callable
from pathlib import Path

from endling.sessions.analyses.scenario_requests import ComparisonRequest, comparing
from endling.sessions.export.scenario_files import ScenarioFiles
from endling.sessions.request import Request
from endling.sessions.storage.targets import locate
from endling.sessions.workers.messages import Start


def compare_start(
    request: Request,
    asked: ComparisonRequest,
    outputs: ScenarioFiles,
    warn: Callable[[str], object],
) -> Start:
    opening = comparing(request, asked, warn)
    used = (request.target and locate(request.target), opening.save)
    outputs.check([Path(each) for each in used if each])
    return Start(opening, request.placement, request.seconds, again=request.again)
