"""The app against a scripted worker and analysis process, with fixed data and no JAX."""

import asyncio
import contextlib
import dataclasses
import gc
import socket
from types import SimpleNamespace

import numpy as np
import pytest
from textual import events
from textual._compositor import Compositor
from textual._context import visible_screen_stack
from textual.keys import _character_to_key

from endling.engine.common import estimates
from endling.engine.common.estimates import Estimate
from endling.engine.ensemble.histograms import Histogram
from endling.engine.ensemble.losses import Losses
from endling.engine.ensemble.summary import Summary
from endling.engine.ensemble.thresholds import ThresholdRisk
from endling.sessions.request import Request
from endling.sessions.workers import messages
from endling.sessions.workers.messages import Snapshot, Start
from endling.sessions.workers.questions import Answer, Question
from endling.sessions.workers.wire import Channel, Closed
from endling.tui.app.application import EndlingApp
from endling.tui.app.client import analysis, session_client, state
from endling.tui.app.terminal import pacing

PATCHES = """
name = "patches"
[indices]
i = "S"
[parameters]
S = 1000
"r[i]" = { value = "0.2 + i / S", about = "growth rate" }
"K[i]" = 50
[variables]
"N[i]" = 10
[flows]
"N[i]" = "r[i] * N[i] * (1 - N[i] / K[i])"
[noise."weather[i]"]
"N[i]" = "0.3 * N[i]"
[losses]
"patch[i]" = "N[i] <= 1"
[run]
until = 20
"""


def fixed_losses(names):
    """The later in the file, the more at risk. Path 7 lost the last two."""
    count = len(names)
    risks = estimates.wilson(np.linspace(0, 900, count).round(), np.full(count, 1000))
    medians = np.where(risks[:, 1:2] > 0.5, 1 - risks[:, :1] + [0, -0.1, 0.1], np.nan)
    recent = np.array([(7, count - 1, 0, count - 1), (7, count - 2, 1, count - 2)], float)
    return Losses(names, risks, medians, recent)


def fixed_summary(session, risk=0.6):
    """Smooth made-up curves, for whatever outputs the session has."""
    grid, outputs = session.settings.grid, session.plan.outputs
    share = grid / grid[-1]
    levels = 20.0 * (1 + np.arange(len(outputs)))[:, None]
    median = levels * (1 - np.exp(-9 * share)) * (1 - 0.5 * share)
    if losses := session.plan.losses:
        median[-1] = len(losses) * (0.6 - 0.3 * share)
    wobble = np.array([1 + 0.4 * np.sin((7 + 3 * k) * share + k) for k in range(3)])
    alive = np.round(1000 * (1 - risk) ** share)
    edges = np.linspace(-1, 3, 21)
    counts = np.round(risk * 1000 * np.diff(np.linspace(0, 1, 21) ** 2))
    dead = np.r_[0, np.cumsum(counts)]
    reached = estimates.wilson(
        np.round(1000 * (risk + (1 - risk) * np.linspace(0, 1, 11) ** 2)), 1000
    )
    deaths = 0 if losses and not session.model.extinct else 15
    return Summary(
        paths=2000,
        extinct=round(1000 * risk) * bool(deaths),
        survived=1000 - round(1000 * risk),
        exploded=0,
        counted=1000,
        events=10**6,
        progress=0.5,
        p_extinct=estimates.proportion(round(1000 * risk), 1000),
        log10_mean_time=None,
        log10_median_time=Estimate(2.5, 2.45, 2.55),
        expected_minimum=Estimate(3.2, 3.0, 3.4),
        grid=grid,
        survival=estimates.wilson(alive, 1000),
        outputs=outputs,
        mean=median,
        sd=0.2 * median,
        band=np.array([0.5 * median, median, 1.5 * median]),
        samples=median[:, None] * wobble,
        log10_times=Histogram(edges, counts),
        log10_survival=np.c_[edges, estimates.wilson(1000 - dead, 1000)],
        final_sizes=Histogram(np.arange(6) - 0.5, np.array([600.0, 40, 120, 140, 100])),
        recent=np.array([(k, 0.1 * k, 30 - k) for k in range(0, 30, 2)], float)[:deaths],
        losses=fixed_losses(losses) if losses else None,
        times=Histogram(grid[-1] * np.linspace(0, 1, 21), counts[::-1]),
        by_threshold=ThresholdRisk("N", False, True, False, True, np.arange(11.0), reached),
    )


def key_event(key):
    """As Textual makes it from the terminal's bytes."""
    character = " " if key == "space" else key if len(key) == 1 else None
    return events.Key(_character_to_key(character) if character else key, character)


class FarEnd:
    """The other end of one of the app's channels."""

    def __init__(self):
        ours, theirs = socket.socketpair()
        self.channel, self._own, self.process = Channel(ours), Channel(theirs), None
        self._heard, self.closed, self.attached = [], False, False
        self.send, self.die = self._own.send, self._own.close

    def heard(self, kind=object):
        self._own.flush()
        try:
            self._heard += self._own.receive()
        except Closed:
            self.closed = True
        return [each for each in self._heard if isinstance(each, kind)]


class User:
    """A person at the app."""

    def __init__(self, app, pilot, workers, analyses):
        self.app, self.pilot, self.workers, self.analyses = app, pilot, workers, analyses
        self._answered = {}

    @property
    def worker(self):
        return self.workers[-1]

    @property
    def session(self):
        return self.app.client.session

    @property
    def screen(self):
        return "\n".join(strip.text.rstrip() for strip in self.strips)

    @property
    def strips(self):
        *behind, top = self.app.screen_stack
        visible_screen_stack.set(behind)
        return (top.refresh() if behind else top)._compositor.render_strips()

    async def settle(self):
        """Until the app has dealt with all that it was sent, and has painted the outcome."""
        app, calm = self.app, 0
        while calm < 3 and app.is_running and app.return_value is None:
            self.worker.heard()
            for _ in range(3):
                await asyncio.sleep(0)
            nodes = [app, *(n for s in app.screen_stack for n in s.walk_children(with_self=True))]
            if app.queue.unfinished or any(node.message_queue_size for node in nodes):
                calm = 0
            else:
                calm += 1
                for screen in app.screen_stack:
                    screen._on_timer_update()

    async def press(self, *sent):
        """Keys or other events, all at once, as a slow link delivers them."""
        for event in sent:
            self.app.post_message(key_event(event) if isinstance(event, str) else event)
        await self.settle()

    async def tell(self, message):
        self.worker.send(message)
        await self.settle()

    async def show(self, state="running", risk=0.6, **changes):
        snapshot = Snapshot(
            revision=self.app.client.revision,
            state=state,
            error=None,
            path=None,
            device="cpu ×2",
            method=self.session.plan.method,
            dt=None,
            progress=0.5,
            rate=2.12e8,
            seconds_left=12.0,
            summary=fixed_summary(self.session, risk),
            sweep=None,
            sensitivity=None,
            headless=False,
        )
        await self.tell(dataclasses.replace(snapshot, **changes))

    async def answer(self, **answers):
        """Answer each question as it comes, by topic."""
        while waiting := [
            each
            for each in self.analyses
            if len(each.heard(Question)) > self._answered.get(each, 0)
        ]:
            analysis = waiting[-1]
            asked = analysis.heard(Question)
            self._answered[analysis] = len(asked)
            found = answers.get(asked[-1].topic)
            analysis.send(Answer(found, None if found else "not scripted"))
            await self.settle()

    def find(self, text):
        row, line = next((y, s) for y, s in enumerate(self.screen.splitlines()) if text in s)
        return line.index(text), row

    def mouse(self, kind, text, right=0):
        x, y = self.find(text)
        return kind(None, x + right, y, 0, 0, 1, False, False, False)

    async def click(self, text, right=0):
        await self.press(*(self.mouse(k, text, right) for k in (events.MouseDown, events.MouseUp)))

    async def drag(self, text):
        """From the first character of the text to its last."""
        kinds, end = (events.MouseMove, events.MouseUp), len(text)
        await self.press(
            self.mouse(events.MouseDown, text), *(self.mouse(kind, text, end) for kind in kinds)
        )

    async def wheel(self, text, turns):
        kind = events.MouseScrollDown if turns > 0 else events.MouseScrollUp
        await self.press(*(self.mouse(kind, text) for _ in range(abs(turns))))

    async def let_stop(self, path):
        """Do as a worker does for a quit."""
        assert self.worker.heard(messages.Save)
        await self.tell(messages.Saved(path))
        assert self.worker.heard(messages.Stop)
        self.worker.send(messages.Saved(path))
        self.worker.die()
        await self.settle()


@pytest.fixture
def patches(tmp_path):
    """`patches(30)` is the file of a model with so many variables, and a loss for each."""

    def write(count, head=""):
        (tmp_path / "patches.toml").write_text(head + PATCHES.replace("1000", str(count)))
        return str(tmp_path / "patches.toml")

    return write


@pytest.fixture
def opened(monkeypatch, tmp_path):
    """`async with opened("sir") as user:`"""
    workers, analyses = [], []

    def link(start):
        workers.append(FarEnd())
        workers[-1].start = start
        return workers[-1]

    def spawn(module):
        analyses.append(FarEnd())
        return analyses[-1].channel, SimpleNamespace(pid=0, kill=lambda: None, wait=lambda: None)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLORTERM", "truecolor")
    for name in ("NO_COLOR", "COLORFGBG", "VISUAL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(session_client, "Link", link)
    monkeypatch.setattr(analysis, "spawn", spawn)
    monkeypatch.setattr(analysis, "_NICENESS", 0)
    # A screen is painted only when a test looks at it.
    monkeypatch.setattr(Compositor, "render_update", lambda *_, **__: None)
    # Nothing waits on the clock, so a busy machine changes nothing.
    monkeypatch.setattr(state, "_MOMENT", 0)
    monkeypatch.setattr(pacing.Pacer, "later", pacing.Pacer.now)

    @contextlib.asynccontextmanager
    async def open_app(target=None, size=(80, 24), ascii=False, **settings):
        start = Start.of(Request(target, settings={"seed": 1} | settings))
        app = EndlingApp(link(start), start, ascii=ascii)
        async with app.run_test(size=size) as pilot:
            user = User(app, pilot, workers, analyses)
            await user.settle()
            yield user
        assert not app.main.faults, app.main.faults[0]

    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)  # an app is many objects, and they all last until it ends
    yield open_app
    gc.set_threshold(*thresholds)
