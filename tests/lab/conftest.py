import datetime
import html
import io
import json
import queue
import re
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import pytest

PATIENCE = 300  # seconds; a cold machine compiles each engine first

TOWN = """\
# A town.
model: sir
parameters:
  beta: 0.5  # per contact
  gamma: 0.25
population: {size: 1000}
initial: {I: 5}
simulation: {engine: ode, until: 40}
"""


class Page:
    """A session driven as the browser drives it, with no browser."""

    def __init__(self, source, scratch):
        from kermack.lab.catalogue import ScenarioCatalogue
        from kermack.lab.session import LabSession

        self.scratch, self.parts, self._inbox = scratch, {}, queue.Queue()
        (scratch / "store").mkdir(parents=True)
        self.session = LabSession(
            ScenarioCatalogue(source, scratch), scratch / "store", self._inbox.put
        )
        self.do("start")

    def do(self, action, value=None, *, wait=True, **details):
        self.session.handle({"action": action, "value": value, **details})
        while not self._inbox.empty() or (wait and self.parts["phase"] == "working"):
            self.parts |= self._inbox.get(timeout=PATIENCE)
        return self

    def upload(self, name, contents):
        (received := self.scratch / "received").write_bytes(contents)
        return self.do("upload", name=name, file=str(received))

    def set(self, path, value, **details):
        return self.do("set", value, path=path.split("."), **details)

    def read(self, key, value=None, **details):
        return self.do("read", value, key=key, **details)

    def press(self, label, part="status"):
        event = re.search(f'data-event="([^"]*)"[^>]*>{label}</button>', self.parts[part])[1]
        return self.do(**json.loads(html.unescape(event)))

    def headline(self, label):
        return next(each for each in self.answer.headlines if each.label == label)

    def charts(self):
        """Each chart below the headlines, as the browser is given it."""
        found = re.findall('data-plot="([^"]*)"', self.parts["lead"])
        return [json.loads(html.unescape(text)) for text in found]

    def table(self):
        return pd.read_csv(io.BytesIO(self.download("table")[1]))

    @property
    def fit(self):
        assert not self.error
        return self.session.panel.state.asked.fitted.fit

    def download(self, kind):
        from kermack.lab.downloads import download
        from kermack.lab.jobs import collecting_warnings

        with collecting_warnings([]):
            name, pieces = download(kind, self.session.panel.state, self.session.draft)
        return name, b"".join(pieces)

    def words(self, part):
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", self.parts[part])).split())

    @property
    def text(self):
        return self.parts["text"]

    @property
    def error(self):
        return self.parts["mistake"][1]

    @property
    def answer(self):
        assert not self.error
        return self.session.panel.state.answer


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "town.yaml").write_text(TOWN)
    return folder


@pytest.fixture
def open_page(tmp_path, monkeypatch):
    from kermack.lab.panel import Panel
    from kermack.views.html import _templates

    # Pictures and the lower sections would cost most of the time. The browser's tests have them.
    monkeypatch.setitem(_templates().globals, "picture", lambda block: "")
    monkeypatch.setattr(Panel, "_show_rest", lambda *arguments: None)
    monkeypatch.setattr("kermack.lab.panel._SECONDS_AT_REST", 0)
    pages = []

    def open_page(source=None):
        pages.append(Page(source, tmp_path / f"scratch-{len(pages)}"))
        return pages[-1]

    yield open_page
    for page in pages:
        page.session.close()


@pytest.fixture
def page(open_page, folder):
    return open_page(str(folder / "town.yaml"))


@pytest.fixture(scope="session")
def in_bed():
    """The boarding school of 1978, as a file whose dates are so many days late."""

    def in_bed(late=0, header="date,in bed"):
        counts = (3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4)
        first = datetime.date(1978, 1, 22) + datetime.timedelta(late)
        rows = (f"{first + datetime.timedelta(day)},{n}" for day, n in enumerate(counts))
        return "\n".join([header, *rows]).encode()

    return in_bed


@pytest.fixture
def school(open_page, in_bed):
    """The built-in SIR model, with that table and its people."""
    return open_page().upload("school.csv", in_bed()).set("population.size", 763)


@pytest.fixture(scope="session")
def weekly():
    """Nine weeks of an SIR epidemic among 200,000, and the eight that follow."""
    from scipy.integrate import solve_ivp

    def change(t, y):
        return [-0.36 * y[0] * y[1] / 2e5, 0.36 * y[0] * y[1] / 2e5 - 0.25 * y[1]]

    solved = solve_ivp(change, (0, 119), [2e5 - 20, 20], t_eval=range(0, 120, 7), rtol=1e-9)
    counts = (solved.y[0, :-1] - solved.y[0, 1:]).round()
    rows = (f"2024-W{week:02},{count:.0f}" for week, count in enumerate(counts[:9], 3))
    return "\n".join(["week,cases", *rows]).encode(), counts[9:]


@pytest.fixture(scope="session")
def start_lab():
    @contextmanager
    def start_lab(*arguments, **options):
        command = [sys.executable, "-m", "kermack", "lab", "--no-browser", *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
            try:
                yield process, re.search(r"http://\S+", process.stdout.readline())[0]
            finally:
                process.terminate()

    return start_lab


@pytest.fixture(scope="session")
def address(start_lab):
    with start_lab() as (_, address):
        yield address
