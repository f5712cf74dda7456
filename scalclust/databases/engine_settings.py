"""What an Engine says beyond its URL.

A connection that the Engine makes has all of that. One that is made from a URL, by a worker, by
another driver or by a later command, has only what a URL can say. SQLAlchemy has no public way to
ask for the rest, so tests watch the attributes that are read here. Whatever is not understood
counts as a setting.
"""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

# Each of our connections sets these for itself.
_OVERRIDDEN = ("autocommit", "check_same_thread", "isolation_level", "prepare_threshold", "timeout")
_POOL_EVENTS = ("first_connect", "connect", "checkout")


class EngineAsUrl(NamedTuple):
    url: Any  # SQLAlchemy's, with those of the `connect_args` that it can hold
    lost: list[str]  # the names of the other settings


def engine_as_url(engine: Any) -> EngineAsUrl:
    url = engine.url
    lost = []
    arguments = _connect_args(engine)
    if arguments is None:
        lost.append("creator")
    for name, value in (arguments or {}).items():
        if _survives_in_url(engine, name, value):
            url = url.update_query_dict({name: str(value)})
        else:
            lost.append(f"connect_args.{name}")
    lost += [f"{name}_event" for name in _events(engine)]
    if is_read_only(engine):
        lost.append("postgresql_readonly")
    return EngineAsUrl(url, lost)


def is_read_only(engine: Any) -> bool:
    return bool(engine.get_execution_options().get("postgresql_readonly"))


def translates_schemas(engine: Any) -> bool:
    translations = engine.get_execution_options().get("schema_translate_map") or {}
    return any(written != meant for written, meant in translations.items())


def acts_on_each_transaction(engine: Any) -> bool:
    return _has_users_listener(engine, engine.dispatch.begin)


def _connect_args(engine: Any) -> dict[str, Any] | None:
    """Those that the URL does not give, or None if a function of the user's connects."""
    creator = engine.pool._creator
    if not inspect.isfunction(creator) or creator.__module__ != "sqlalchemy.engine.create":
        return None
    passed = inspect.getclosurevars(creator).nonlocals.get("cparams")
    if passed is None:
        return None
    from_url = _driver_arguments(engine, engine.url)
    return {
        name: value
        for name, value in passed.items()
        if name not in _OVERRIDDEN and value != from_url.get(name)
    }


def _driver_arguments(engine: Any, url: Any) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # of a parameter that the dialect passes over
        return dict(engine.dialect.create_connect_args(url)[1])


def _survives_in_url(engine: Any, name: str, value: Any) -> bool:
    if not isinstance(value, str | int | float):
        return False
    url = engine.url.update_query_dict({name: str(value)})
    arrived = _driver_arguments(engine, url).get(name)
    # A driver reads the text of a number, but would take "False" for true.
    return bool(arrived == value or (arrived == str(value) and not isinstance(value, bool)))


def _events(engine: Any) -> list[str]:
    """The events of connecting that the user listens for."""
    listeners = {name: getattr(engine.pool.dispatch, name) for name in _POOL_EVENTS}
    listeners["do_connect"] = engine.dialect.dispatch.do_connect
    listeners["engine_connect"] = engine.dispatch.engine_connect
    return [name for name, each in listeners.items() if _has_users_listener(engine, each)]


def _has_users_listener(engine: Any, listeners: Iterable[Any]) -> bool:
    own_packages = ("sqlalchemy", _package_of(type(engine.dialect)))
    return any(_package_of(_unwrapped(each)) not in own_packages for each in listeners)


def _unwrapped(listener: Any) -> Any:
    """SQLAlchemy wraps a listener that runs once, or takes its arguments in another way."""
    while inspect.isfunction(listener) and _package_of(listener) == "sqlalchemy":
        enclosed = inspect.getclosurevars(listener).nonlocals
        inner = enclosed.get("fn") or enclosed.get("orig_fn")
        if inner is None:
            break
        listener = inner
    return listener


def _package_of(function: Any) -> str:
    return str(getattr(function, "__module__", "")).partition(".")[0]
