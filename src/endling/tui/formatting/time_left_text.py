"""What the app and the commands say of how long a run has to go."""

from endling.sessions.workers.messages import Snapshot
from endling.tui.formatting import wording


def time_left(snapshot: Snapshot) -> list[str]:
    """Nothing, while it cannot be known."""
    if snapshot.runaway:
        return ["growing without bound"]
    if snapshot.seconds_left is None:
        return []
    return ["perhaps " * snapshot.guessed + f"{wording.wait(snapshot.seconds_left)} left"]
