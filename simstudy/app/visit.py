"""One open page: its form leads to tasks, and their results lead to what it shows.

The browser sends the whole form as one input, and hides the answers until it hears that this
version of the form has been seen. A job's result is dropped as soon as its task changes. So an
answer never stands beside inputs that it did not come from.
"""

import asyncio
import base64
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from htmltools import TagChild
from shiny import Inputs, Session, reactive, render

from ..errors import InputError
from . import design_keys, fit_options, limits, views
from .design_keys import Plan, locked_fields, read_plan, read_ranges
from .fields import NEEDED, Faults, Form, Keys, in_page_words, read_form
from .forms import PLAN_FIELDS, READING_FIELDS, STRESS_FIELDS
from .jobs import Processes, Refusal, Stage, Task
from .tasks import Contents, Data, FitTrial, ListColumns, OpenDesign, SizeTrial, StressTrial

Result = TypeVar("Result")
BEFORE_OUTPUTS = 1  # Shiny runs effects of a higher priority first


class Job:
    """A job follows a task that may change. `state` is a `Stage`, or the present task's result."""

    def __init__(
        self, visit: "Visit", name: str, wanted: Callable[[], Task | None], waits: bool = False
    ) -> None:
        self.state = reactive.value[object](None)
        self._visit, self._name = visit, name
        self._task: Task | None = None
        self._running: asyncio.Task[None] | None = None
        visit.jobs[name] = self

        @reactive.effect(priority=BEFORE_OUTPUTS)
        def follow() -> None:
            if (task := wanted()) == self._task:
                return
            self.stop()
            self._task = task
            if task and waits:
                self.state.set(Stage.READY)
            else:
                self.start()

    def start(self) -> None:
        self.stop()
        known = [result for task, result in self._visit.sized if task == self._task]
        if self._task is None:
            self.state.set(None)
        elif known:
            self.state.set(known[0])
        else:
            self.state.set(Stage.RUNNING)
            self._running = asyncio.create_task(self._run(self._task))

    def cancel(self) -> None:
        if self._running:
            self.stop()
            self.state.set(Stage.CANCELLED)

    def stop(self) -> None:
        if self._running:
            self._running.cancel()
            self._running = None

    async def _run(self, task: Task) -> None:
        async def report(text: str) -> None:
            await self._visit.send("progress", {"job": self._name, "text": text})

        result = await self._visit.processes.run(task, report)
        async with reactive.lock():
            self._running = None
            if isinstance(task, SizeTrial) and not isinstance(result, Refusal):
                self._visit.sized.append((task, result))
            self.state.set(result)
            await reactive.flush()


class Visit:
    def __init__(self, input: Inputs, session: Session, processes: Processes) -> None:
        self.input, self.session, self.processes = input, session, processes
        self.jobs: dict[str, Job] = {}
        self.sized: deque[tuple[Task, object]] = deque(maxlen=20)  # so a what-if is there at once

        self.plan = _changing(lambda: read_plan(self.form()), Plan({}, {}, {}))
        self.ranges = _changing(lambda: read_ranges(self.form(), self.plan()), Plan({}, {}, {}))
        self.what_ifs: Callable[[], list[tuple[Form, Plan]]] = _changing(self._what_ifs, [])
        self.upload = reactive.calc(lambda: self._file("upload", limits.DATA_BYTES))
        self.opening = Job(self, "open", self._opening)
        self.quick = Job(self, "quick", lambda: _sizing(self.plan(), check=False))
        self.checked = Job(self, "checked", self._checking)
        self.compared = [
            Job(self, f"what-if-{j}", partial(self._comparing, j)) for j in range(limits.WHAT_IFS)
        ]
        self.stress = Job(self, "stress", self._stressing, waits=True)
        self.columns = Job(self, "columns", self._listing)
        self.lists: Callable[[], dict[str, list[str]]] = _changing(self._lists, {})
        self.options: Callable[[], tuple[Keys, Faults]] = _changing(self._options, ({}, {}))
        self.fit = Job(self, "fit", self._fitting)

    def start(self) -> None:
        for effect in (self._acknowledge, self._obey, self._mark, self._offer_lists, self._fill):
            reactive.effect(effect)
        of_plan = (self.kept, self.plan_answer, self.comparison, self.plan_in_words)
        for output in (*of_plan, self.stress_answer, self.analysis):
            keep_current = self.session.output(id=output.__name__, suspend_when_hidden=False)
            keep_current(render.ui(output))
        self.session.on_ended(self._end)

    async def send(self, kind: str, message: Mapping[str, Any]) -> None:
        await self.session.send_custom_message(kind, dict(message))

    def _end(self) -> None:
        for job in self.jobs.values():
            job.stop()

    # What the browser has sent.

    def form(self) -> Form:
        return self.input["form"]()

    def _what_ifs(self) -> list[tuple[Form, Plan]]:
        forms: Any = self.form().get("what_ifs", ())
        return [(form, read_plan(form)) for form in forms[: limits.WHAT_IFS]]

    def _file(self, name: str, limit: int) -> tuple[str, bytes] | None:
        """The browser refuses a file past the limit before it is sent, and says so."""
        if not (sent := self.input[name]()):
            return None
        content = base64.b64decode(sent["content"])
        if len(content) > limit:
            raise InputError(f"A file is above the limit of {limit:,} bytes.")
        return str(sent["name"])[:200], content

    def _data(self) -> Data | None:
        if self.form().get("source") == "example":
            return Data("example", None, {})
        reading, faults = read_form(READING_FIELDS, self.form())
        upload = self.upload()
        return Data(*upload, reading) if upload and not faults else None

    def _lists(self) -> dict[str, list[str]]:
        contents = self.columns.state()
        columns = contents.columns if isinstance(contents, Contents) else {}
        return fit_options.lists_for(self.form(), columns)

    def _options(self) -> tuple[Keys, Faults]:
        if not isinstance(self.columns.state(), Contents):
            return {}, {}
        return fit_options.read_options(fit_options.among(self.form(), self._lists()))

    # The task that each job follows.

    def _opening(self) -> Task | None:
        file = self._file("design_file", limits.DESIGN_BYTES)
        return OpenDesign(*file) if file else None

    def _checking(self) -> Task | None:
        if self.quick.state() is Stage.RUNNING:
            return None
        return _sizing(self.plan(), check=True)

    def _comparing(self, place: int) -> Task | None:
        what_ifs = self.what_ifs()
        return _sizing(what_ifs[place][1], check=True) if place < len(what_ifs) else None

    def _stressing(self) -> Task | None:
        plan, ranges = self.plan(), self.ranges()
        if plan.faults or ranges.faults:
            return None
        return StressTrial(plan.words + ranges.words, plan.kept)

    def _listing(self) -> Task | None:
        data = self._data()
        return ListColumns(data) if data else None

    def _fitting(self) -> Task | None:
        data, (options, _) = self._data(), self.options()
        return FitTrial(data, options) if data and options else None

    # Messages to and from the browser.

    def _acknowledge(self) -> None:
        self.session.on_flushed(partial(self.send, "seen", {"version": self.input["version"]()}))

    def _obey(self) -> None:
        order = self.input["order"]()
        if order["verb"] == "start":
            self.jobs[order["job"]].start()
        else:
            self.jobs[order["job"]].cancel()

    async def _mark(self) -> None:
        faults = self.plan().faults | self.ranges().faults
        faults |= read_form(READING_FIELDS, self.form())[1]
        faults |= {name: text for name, text in self.options()[1].items() if text != NEEDED}
        for job in (self.checked, self.stress, self.fit):
            name, text = self._refusal(job)
            if name:
                faults[name] = text
        if isinstance(refusal := self.opening.state(), Refusal):
            faults["design_file"] = refusal.text
        if isinstance(self.columns.state(), Refusal):
            name, text = self._refusal(self.columns)
            faults[name or "upload"] = text
        await self.send("mark", {"faults": faults, "locked": locked_fields(self.plan().kept)})

    async def _offer_lists(self) -> None:
        await self.send("lists", self.lists())

    async def _fill(self) -> None:
        if isinstance(form := self.opening.state(), dict):
            await self.send("fill", form)

    def _refusal(self, job: Job) -> tuple[str | None, str]:
        """Say why a job was refused, in the page's words and with the field at fault."""
        if not isinstance(refusal := job.state(), Refusal):
            return None, ""
        with reactive.isolate():
            form = self.form()
        if job in (self.columns, self.fit):
            return fit_options.explained(refusal.text, form)
        shown = [item for item in [*PLAN_FIELDS, *STRESS_FIELDS] if item.applies(form)]
        return in_page_words(refusal.text, shown, design_keys.SPELLINGS)

    def _worded(self, job: Job) -> object:
        state = job.state()
        return Refusal(self._refusal(job)[1]) if isinstance(state, Refusal) else state

    # The outputs, each named as its place in the layout is.

    def kept(self) -> TagChild:
        return views.kept(self.plan().kept)

    def plan_answer(self) -> TagChild:
        if faults := self.plan().faults:
            return views.to_mend(faults)
        has_room = len(self.what_ifs()) < limits.WHAT_IFS
        return views.plan(self.quick.state(), self._worded(self.checked), self.ranges(), has_room)

    def comparison(self) -> TagChild:
        return views.comparison(self.what_ifs(), [self._worded(job) for job in self.compared])

    def plan_in_words(self) -> TagChild:
        return views.plan_in_words(self.quick.state(), self.checked.state())

    def stress_answer(self) -> TagChild:
        if faults := self.plan().faults | self.ranges().faults:
            return views.to_mend(faults)
        return views.stress(self._worded(self.stress))

    def analysis(self) -> TagChild:
        return views.analysis(self._worded(self.columns), self.options()[1], self._worded(self.fit))


def _sizing(plan: Plan, check: bool) -> Task | None:
    return SizeTrial(plan.words, plan.kept, check) if plan.keys and not plan.faults else None


def _changing(function: Callable[[], Result], first: Result) -> Callable[[], Result]:
    """Follow a function, but wake its readers only when its value is really another."""
    value = reactive.value(first)

    @reactive.effect(priority=BEFORE_OUTPUTS + 1)
    def follow() -> None:
        new = function()
        with reactive.isolate():
            if new != value():
                value.set(new)

    return value.get
