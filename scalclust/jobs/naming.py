"""Name a model's clusters, and pass the names on to the model that follows it."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from scalclust.engine.reference import Reference
from scalclust.errors import ModelFileError, OptionError
from scalclust.models.names import fault_of, heirs
from scalclust.models.result import Result
from scalclust.settings import suggestion
from scalclust.store.model_names import is_in_database, without_version
from scalclust.store.run import Run, safe_to_pass_on
from scalclust.store.slot import Slot


def named(old: Run, changes: Mapping[int, str | None]) -> Run:
    """A copy of a finished run. It labels as before, and so has the same fingerprint."""
    if not isinstance(changes, Mapping):
        raise OptionError('Give the names by cluster id, as in {0: "Young savers"}.')
    if not old.life.is_finished:
        raise OptionError("The model is unfinished, so its clusters may change. `resume` it first.")
    ids, names = old.fitted.ids, dict(old.fitted.names)
    for id_, name in changes.items():
        if id_ not in ids:
            raise OptionError(f"There is no cluster {id_!r}. {suggestion('', [*map(str, ids)])}")
        if not isinstance(name, str | None):
            raise OptionError(f"The name of cluster {id_} must be text, not {name!r}.")
        if name is None or not name.strip():
            names.pop(id_, None)
        elif fault := fault_of(name):
            raise OptionError(f"The name of cluster {id_} {fault}. Choose another.")
        else:
            names[int(id_)] = str(name)
    return replace(old, result=replace(old.fitted, names=names))


def how_to_publish(run: Run, model: str) -> str | None:
    """For a model that was just named and saved. None if its source can have no view."""
    dsn = safe_to_pass_on(run.source).get("dsn")
    if dsn is None:
        return None
    published = run.refresh and run.refresh.publish
    words = ["scalclust", "publish", without_version(model), "--name", published or "NAME"]
    words += ["--dsn", dsn] * is_in_database(model)
    return f"Labels stay valid. To get the names into a published view: {shlex.join(words)}"


def names_to_pass_on(earlier: Run | None) -> Reference | None:
    result = earlier.result if earlier else None
    return result.reference if result and result.names else None


def with_earlier_names(run: Run, result: Result) -> Result:
    earlier = _named_model(run)
    if earlier is None:
        return result
    pairs = heirs(earlier, result.reference, result.geometry).items()
    return replace(result, names={new: earlier.names[old] for old, new in pairs})


def warn_of_lost_names(run: Run) -> None:
    earlier = _named_model(run)
    if earlier is None:
        return
    kept_ids = heirs(earlier, run.fitted.reference, run.fitted.geometry)
    lost = [f"{id_}={name!r}" for id_, name in earlier.names.items() if id_ not in kept_ids]
    if lost:
        run.warn(
            "Named clusters of the earlier model are gone, or have changed too much to keep their "
            f"names: {', '.join(lost)}. Look at the new ones, and name them with `scalclust name`."
        )


def about_replaced_names(slot: Slot | None, matched: Reference | None) -> str | None:
    """A warning, if a run from scratch is to replace a model that has names."""
    if slot is None or not slot.held_a_model or (matched and matched.names):
        return None
    with suppress(ModelFileError):
        if names_to_pass_on(slot.finished()):
            return (
                f"The clusters of {slot.name} have names, which this run does not keep. "
                "`scalclust refresh` keeps them, and so does --match with that model."
            )
    return None


def _named_model(run: Run) -> Reference | None:
    """The model of --match if that has names, and otherwise the one that this run follows."""
    return run.keep_ids if run.keep_ids and run.keep_ids.names else run.names_from
