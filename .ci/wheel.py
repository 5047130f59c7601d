"""Build the wheel, and run the app and a model from it outside the checkout."""

import json
import os
import pty
import select
import subprocess
import sys
import sysconfig
import tempfile
import time
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def install(folder: Path) -> Path:
    """Into a new environment, which borrows this one's dependencies but not its Endling."""
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, CHECKOUT], check=True)
    venv.create(folder / "venv")
    python, (wheel,) = folder / "venv/bin/python", folder.glob("*.whl")
    subprocess.run([*pip, "--python", python, "install", "--no-deps", wheel], check=True)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return python.with_name("endling")


def app_shows_a_result(endling: Path) -> bool:
    ours, theirs = pty.openpty()
    command = [endling, "--paths", "300", "--until", "5"]
    app = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs)
    screen, deadline, asked = b"", time.monotonic() + 120, False
    while app.poll() is None and time.monotonic() < deadline:
        if select.select([ours], [], [], 0.2)[0]:
            screen += os.read(ours, 1 << 16)
        if b"finished" in screen and not asked:
            asked = bool(os.write(ours, b"q"))
    app.kill()
    return asked and app.wait() == 0


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        endling = install(Path(name))
        os.chdir(name)
        os.environ |= {"ENDLING_HOME": name, "TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
        subprocess.run([endling, "new"], check=True)
        command = [endling, "run", "theta-logistic", "--paths", "300", "--until", "5", "--json"]
        if json.loads(subprocess.check_output(command))["status"] != "finished":
            sys.exit("The wheel's run did not finish.")
        if not app_shows_a_result(endling):
            sys.exit("The wheel's app did not show a finished run and quit.")
    print("The wheel runs a built-in model and the app.")


if __name__ == "__main__":
    main()
