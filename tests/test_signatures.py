import inspect
import re
from dataclasses import fields

import pytest

import surf_hf
from surf_hf import SurFForEventForecasting
from surf_hf.reading.options import ReadingKeywords, ReadingOptions
from surf_hf.training.fit_options import FitKeywords, FitOptions

CALLS = {name: getattr(surf_hf, name) for name in surf_hf.__all__} | vars(SurFForEventForecasting)
CALLS = {name: call for name, call in CALLS.items() if inspect.isfunction(call) and not name.startswith("_")}


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_shows_its_arguments_in_help_and_in_an_editor(name):
    def open_ended(parameters):
        return [p for p in parameters.values() if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]

    call = CALLS[name]
    shown = inspect.signature(call).parameters
    assert inspect.getdoc(call)
    assert len(open_ended(shown)) == (name == "fit")  # it also takes any setting of the config
    if rest := inspect.getargs(call.__code__).varkw:
        keywords = call.__globals__[re.fullmatch(r"Unpack\[(\w+)\]", call.__annotations__[rest])[1]]
        assert keywords.__annotations__.keys() <= shown.keys()
        assert shown.keys() <= {*keywords.__annotations__, *inspect.getargs(call.__code__).args, rest}


@pytest.mark.parametrize(
    ("keywords", "groups"), [(ReadingKeywords, [ReadingOptions]), (FitKeywords, [ReadingOptions, FitOptions])]
)
def test_an_editor_is_told_of_the_options_that_there_are(keywords, groups):
    told = {name: kind.__forward_arg__ for name, kind in keywords.__annotations__.items()}
    assert told == {field.name: field.type for group in groups for field in fields(group)}
