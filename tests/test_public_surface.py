"""What users' programs rely on. A line of public_surface.txt may be added, but never changed."""

import inspect
from dataclasses import fields
from pathlib import Path

import numpy as np

import scalclust
from scalclust.cli.commands import cli
from scalclust.config import DEFAULTS
from tests.support import blobs, write_rows

PINNED = Path(__file__).with_name("public_surface.txt")
BY_COLUMN = ("center", "std", "standard_error", "nulls", "unreadable", "unseen")


def parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        is_positional = each.kind is each.POSITIONAL_OR_KEYWORD
        yield f"python {name}({f'{place}: ' * is_positional}{each.replace(annotation=each.empty)})"


def python_names():
    for name in [*scalclust.__all__, "Clusterer"]:
        value = getattr(scalclust, name)
        if inspect.isfunction(value):
            yield from parameters(name, value)
        elif issubclass(value, Exception):
            yield from (f"python {name} is a {base.__name__}" for base in value.__bases__)
        elif value is scalclust.Progress:
            yield from (f"python {name}.{each.name}" for each in fields(value))
        else:
            for member, method in vars(value).items():
                if not member.startswith("_") or (name, member) == ("Clusterer", "__init__"):
                    is_method = inspect.isfunction(method)
                    yield from (
                        parameters(f"{name}.{member}", method)
                        if is_method
                        else [f"python {name}.{member}"]
                    )


def command_line():
    for name, command in cli.commands.items():
        yield from (f"command {name} {word}" for each in command.params for word in each.opts)
    yield from (f"default {name} = {value!r}" for name, value in DEFAULTS.items())


def json_fields(value, path):
    yield path
    if isinstance(value, dict) and not path.endswith(BY_COLUMN):
        for name, inner in value.items():
            yield from json_fields(inner, f"{path}.{name}".replace("shares.kind", "shares.COLUMN"))
    elif isinstance(value, list):
        for inner in value:
            yield from json_fields(inner, path)


def surface():
    columns = {"id": np.arange(400), "x": blobs(400)[0][:, 0], "kind": ["a", "b"] * 200}
    options = {"file": write_rows("t.parquet", columns), "categorical": "kind", "k": 2}
    more = {"algorithm": "em", "scan": "sample", "output": "labels.csv", "profile": "kind"}
    result = scalclust.fit(**options, **more, match=scalclust.fit(**options)).to_dict()
    return sorted({*python_names(), *command_line(), *json_fields(result, "json ")} - {"json "})


def test_the_public_surface_is_the_pinned_one():
    assert surface() == PINNED.read_text().splitlines()
