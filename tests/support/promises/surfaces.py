"""What this checkout offers, and the snapshots of what was promised."""

import inspect
import json
import re
import tempfile
from contextlib import closing
from pathlib import Path
from typing import get_args, get_origin

from fastapi.routing import iter_route_contexts
from support.promises import http
from support.promises.terms import STEP, breaks
from typer.main import get_command

from trellis_hmm import core
from trellis_hmm.app import client
from trellis_hmm.app.api import create_app
from trellis_hmm.app.cli import cli
from trellis_hmm.app.http.permissions import needed_scope
from trellis_hmm.app.service import Service
from trellis_hmm.core.answers.live import Estimate, LiveOptions
from trellis_hmm.core.base.limits import Limits
from trellis_hmm.core.registry.keys import SCOPES
from trellis_hmm.core.registry.registry import Registry
from trellis_hmm.core.registry.settings import Settings
from trellis_hmm.core.training.recipes.presets import PRESETS
from trellis_hmm.worker.broker import Broker

SNAPSHOTS = Path(__file__).parents[2] / "promises" / "snapshots"
_FROM_SCIKIT_LEARN = ("BaseEstimator", "ClassifierMixin")


def application():
    with tempfile.TemporaryDirectory() as folder:
        unset = dict.fromkeys(["database_url", "broker_url", "storage_url"])
        with closing(Registry(Settings(data_dir=folder, **unset))) as registry:
            return create_app(Service(registry, Broker(registry.settings)))


def openapi():
    return application().openapi()


def names():
    """What the description leaves out: settings, presets, each route's scope, and the socket."""
    defaults = {
        name: item.default for name, item in Settings.model_fields.items() if name != "limits"
    }
    places = {f"TRELLIS_{name.upper()}": {"default": item} for name, item in defaults.items()}
    places["TRELLIS_DATA_DIR"] = {"default": str(defaults["data_dir"])}
    places |= {f"TRELLIS_LIMITS__{name.upper()}": {"most": item} for name, item in Limits()}
    for name, preset in PRESETS.items():
        places[f"preset {name}"] = {"recipe": preset.recipe.model_dump(exclude_unset=True)}
    for route in iter_route_contexts(application().routes):
        for method in () if re.search("static|oauth2", route.path) else route.methods or ["GET"]:
            scope = needed_scope(method, re.sub(r"\{.*?\}", "x", route.path))
            places[f"{method} {route.path}"] = {"least": [None, *SCOPES].index(scope)}
    live = f"GET /v1/emotion/live{STEP}"
    for name, item in LiveOptions.model_fields.items():
        places[f"{live}query {name}"] = {"default": item.default}
    places |= {f"{live}message {name}": {} for name in Estimate.model_fields}
    return dict(sorted(places.items()))


def command_line(command=None, place="trellis-hmm"):
    command = command or get_command(cli)
    places, n_arguments = {place: {}}, 0
    for item in command.params:
        terms = {"required": item.required, "kinds": _kinds(item.type_descriptor.annotation)}
        terms |= {} if item.required else {"default": item.default}
        for term, key in {"least": "min", "most": "max"}.items():
            terms |= {} if getattr(item, key) is None else {term: getattr(item, key)}
        spellings = [*item.opts, *([f"${item.envvar}"] if item.envvar else [])]
        if item.param_type_name == "argument":
            spellings, n_arguments = [f"argument {n_arguments + 1}"], n_arguments + 1
        places |= {f"{place}{STEP}{spelling}": terms for spelling in spellings}
    for name, inner in getattr(command, "commands", {}).items():
        places |= command_line(inner, f"{place}{STEP}{name}")
    return places


def _kinds(annotation):
    if get_origin(annotation) is list:
        return [*_kinds(*get_args(annotation)), "several"]
    words = {bool: "flag", int: "integer", float: "number"}
    return [f"string={choice}" for choice in get_args(annotation)] or [
        words.get(annotation, "string")
    ]


def python():
    places = {}
    for module in (core, client):
        for name in module.__all__:
            places |= _describe(getattr(module, name), f"{module.__name__}.{name}")
    return places


def _describe(thing, place):
    if not inspect.isclass(thing):
        form = {place: {"form": "function" if callable(thing) else "attribute"}}
        return form | (_parameters(thing, place) if callable(thing) else {})
    places = {place: {}}
    if issubclass(thing, Exception):
        bases = [base.__name__ for base in thing.__mro__[1:-3]]
        places |= {f"{place}{STEP}is a {name}": {} for name in bases}
    else:
        places |= _parameters(thing, place)
        mixins = [base.__name__ for base in thing.__mro__ if base.__name__ in _FROM_SCIKIT_LEARN]
        places |= {f"{place}{STEP}is a {name}": {} for name in mixins}
    for owner in (base for base in thing.__mro__ if base.__module__.startswith("trellis_hmm")):
        for name in [*vars(owner), *inspect.get_annotations(owner)]:
            if not re.fullmatch(
                r"_(?!_enter__).*|set_\w+_request", name
            ):  # The latter are scikit-learn's.
                places |= _describe(getattr(thing, name, None), f"{place}{STEP}.{name}")
    return places


def _parameters(function, place):
    places = {}
    for position, item in enumerate(inspect.signature(function).parameters.values()):
        is_open = item.kind in (item.VAR_POSITIONAL, item.VAR_KEYWORD)
        terms = {"required": item.default is item.empty and not is_open}
        terms |= {} if item.default is item.empty else {"default": item.default}
        terms |= {"position": position} if item.kind is item.POSITIONAL_OR_KEYWORD else {}
        if item.name != "self":
            places[f"{place}{STEP}{item.name}"] = terms
    return places


OFFERS = {"openapi": openapi, "names": names, "command-line": command_line, "python": python}


def offered(name):
    return json.loads(json.dumps(OFFERS[name]()))


def promised(name):
    return json.loads((SNAPSHOTS / f"{name}.json").read_text("utf-8"))


def surface(name, document):
    return http.surface_of(document) if name == "openapi" else document


def broken(name):
    return breaks(surface(name, promised(name)), surface(name, offered(name)))


def pin(name):
    """One line for each place, schema or route, so that a change reads well in a diff."""
    (SNAPSHOTS / f"{name}.json").write_text(
        _lines(offered(name), name == "openapi") + "\n", "utf-8"
    )


def _lines(document, is_nested):
    def spell(key, value):
        is_open = is_nested and key in ("paths", "components", "schemas")
        text = _lines(value, True) if is_open else json.dumps(value, ensure_ascii=False)
        return f"{json.dumps(key, ensure_ascii=False)}: {text}"

    return "{\n" + ",\n".join(spell(*item) for item in document.items()) + "\n}"
