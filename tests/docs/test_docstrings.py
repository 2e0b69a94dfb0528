"""Every public function, class and method is its own help, with an example that runs."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module

import pytest
from matplotlib import pyplot

import kermack as km
from kermack import objects
from kermack.scenario.scenario import Scenario


def returned_classes():
    yield Scenario
    for found in pkgutil.iter_modules(objects.__path__, "kermack.objects."):
        members = inspect.getmembers(import_module(found.name), inspect.isclass)
        yield from (kind for _, kind in members if kind.__module__ == found.name)


EXPORTED = {name: getattr(km, name) for name in km.__all__ if not name.startswith("_")}
RETURNED = {kind.__name__: kind for kind in returned_classes()}
MEMBERS = {
    f"{kind.__name__}.{name}": member
    for kind in RETURNED.values()
    for name, member in inspect.getmembers(kind)
    if not name.startswith("_")
}
CALLED = EXPORTED | {name: member for name, member in MEMBERS.items() if callable(member)}
WITH_EXAMPLES = CALLED | RETURNED


def section(docstring, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", inspect.cleandoc(docstring), re.MULTILINE)
    return found[1] if found else ""


def test_every_public_name_has_a_docstring():
    assert {"Result.plot", "Result.counts", "Theory.r0"} <= MEMBERS.keys()
    assert [name for name, each in (WITH_EXAMPLES | MEMBERS).items() if not each.__doc__] == []


@pytest.mark.parametrize("name", CALLED)
def test_a_docstring_lists_the_arguments_and_what_is_returned(name):
    called = CALLED[name]
    function = vars(called).get("__init__") if inspect.isclass(called) else called
    signature = inspect.signature(function) if function else inspect.Signature()
    listed = re.findall(r"^    \**(\w+):", section(called.__doc__, "Args"), re.MULTILINE)
    assert listed == [argument for argument in signature.parameters if argument != "self"]
    if function and signature.return_annotation is not None:
        assert section(called.__doc__, "Returns")


@pytest.mark.filterwarnings(r"ignore:\s*ArviZ is undergoing:FutureWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, {"km": km}, name, "", 0)
    code = "".join(example.source for example in test.examples)
    assert "km." in code if name in RETURNED else f".{name.rpartition('.')[2]}" in code
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(report)
