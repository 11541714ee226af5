"""The docstrings of the public names: complete, true to the signatures, and with examples that run."""

import doctest
import inspect
from functools import cached_property

import pytest
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel

import spindlecast
from spindlecast import analysis
from spindlecast.cli.flags import ALL_FLAGS

PUBLIC = {
    name: getattr(module, name) for module in (spindlecast, analysis) for name in module.__all__ if name[0] != "_"
}
MEMBERS = {
    f"{name}.{member}": getattr(owner, member)
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for member, value in vars(owner).items()
    if member[0] != "_" and (inspect.isfunction(value) or isinstance(value, property | cached_property | classmethod))
}
WITH_EXAMPLES = {"detect", "prepare", "template_head", "Pipeline", "Settings", "Protocol", "Hypnogram", "Signals"}


def arguments_of(thing):
    """Each argument or field, and whether it has a default."""
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return {name: not field.is_required() for name, field in thing.model_fields.items()}
    if not callable(thing) or thing is spindlecast.InputError:
        return {}
    parameters = [p for p in inspect.signature(thing).parameters.values() if not p.name.startswith("_")]
    return {p.name: p.default is not p.empty for p in parameters if p.name != "self" and p.kind is not p.VAR_KEYWORD}


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_every_argument_and_result_is_described(name):
    thing = (PUBLIC | MEMBERS)[name]
    docstring, arguments = NumpyDocString(inspect.cleandoc(thing.__doc__ or "")), arguments_of(thing)
    entries = {
        part: entry for entry in docstring["Attributes"] + docstring["Parameters"] for part in entry.name.split(", ")
    }

    assert " ".join(docstring["Summary"]).endswith(".")
    for argument, has_default in arguments.items():
        entry = entries[argument]
        assert entry.type and ("default" in entry.type) == has_default, argument
        assert "".join(entry.desc).endswith("."), argument
    if name != "prepare":  # its keywords are those of a `Recipe`
        assert {part for entry in docstring["Parameters"] for part in entry.name.split(", ")} <= set(arguments)
    if inspect.isroutine(thing) and callable(thing):
        assert bool(docstring["Returns"]) == (inspect.signature(thing).return_annotation is not None)


@pytest.mark.parametrize(
    "name", [name for name, thing in PUBLIC.items() if name in WITH_EXAMPLES or ">>>" in thing.__doc__]
)
def test_the_examples_give_what_they_show(name):
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted and not result.failed


def test_every_flag_has_a_description():
    assert [name for name, field in ALL_FLAGS.items() if not (field.description or "").endswith(".")] == []
