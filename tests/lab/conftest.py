import html
import queue
import re
import subprocess
import sys
from contextlib import contextmanager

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
        self.do("start", width=800, height=400)

    def do(self, action, value=None, *, wait=True, **details):
        self.session.handle({"action": action, "value": value, **details})
        while not self._inbox.empty() or (wait and self.parts["phase"] == "working"):
            self.parts |= self._inbox.get(timeout=PATIENCE)
        return self

    def upload(self, name, contents):
        (received := self.scratch / "received").write_bytes(contents)
        return self.do("upload", name=name, file=str(received))

    def download(self, kind):
        from kermack.lab.downloads import download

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
def page(tmp_path, folder, monkeypatch):
    from kermack.views.html import _templates

    # Pictures would cost most of the time, and the browser's tests draw them.
    monkeypatch.setitem(_templates().globals, "picture", lambda block: "")
    page = Page(str(folder / "town.yaml"), tmp_path / "scratch")
    yield page
    page.session.close()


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
