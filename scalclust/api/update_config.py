"""The config file of `run` or `refresh`, as `update` takes it."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

from scalclust.api.arguments import OPTIONS, REFRESH, with_config
from scalclust.jobs.new_rows.updating import FOR_UPDATE, options_at_fit
from scalclust.options import PER_SITTING, Options
from scalclust.refresh_settings import RefreshSettings
from scalclust.settings import take
from scalclust.store.run import Run

OF_UPDATE = (*PER_SITTING, "model", "overwrite", "keep_versions", "since_column")


@dataclass(frozen=True)
class Leftovers:
    """What a config file has beyond the flags of `update`."""

    of_fit: dict[str, Any] = field(default_factory=dict)
    of_refresh: dict[str, Any] = field(default_factory=dict)

    def settled(
        self, old: Run, is_saved: bool, is_own: bool
    ) -> tuple[RefreshSettings | None, list[str]]:
        """How the update is to end if like a refresh, and a warning for all that has no effect.

        `is_own` says whether it reads the model's own source.
        """
        warnings = []
        if others := _differing(old, self.of_fit):
            warnings.append(
                f"The config differs from the model in {', '.join(others)}, which `update` cannot "
                "change. `scalclust refresh` with the same config does."
            )
        refresh = RefreshSettings(**self.of_refresh) if self.of_refresh else None
        if refresh and not (is_saved and is_own):
            why = "reads other rows than the model's" if is_saved else "saves no model"
            names = " and ".join(self.of_refresh)
            return None, [*warnings, f"The update {why}, so it leaves out the config's {names}."]
        return refresh, warnings


def with_update_config(
    config: str | os.PathLike[str] | None, values: dict[str, Any]
) -> tuple[dict[str, Any], Leftovers]:
    """The file's options that `update` has too, under the given ones, and its others."""
    if config is None:
        return values, Leftovers()
    values = with_config(config, values, REFRESH)
    of_refresh = take(RefreshSettings, values)
    fixed = [name for name in OPTIONS if name in values and name not in OF_UPDATE]
    return values, Leftovers({name: values.pop(name) for name in fixed}, of_refresh)


def _differing(old: Run, of_fit: dict[str, Any]) -> list[str]:
    """The names of the options that are not as the model was fitted."""
    at_fit = options_at_fit(old)
    if at_fit is None:  # version 0.1 has updated it, and kept no record of these
        of_fit = {name: value for name, value in of_fit.items() if name not in FOR_UPDATE}
    fitted = replace(old.options, **(at_fit or {}))
    wanted = replace(fitted, **of_fit)
    others = [name for name in of_fit if getattr(wanted, name) != getattr(fitted, name)]
    return [name for name in others if name != "k" or not _has_chosen_k(old, wanted)]


def _has_chosen_k(old: Run, wanted: Options) -> bool:
    """Whether the model's k is the one that it chose from this range, or took from --init."""
    if wanted.init and wanted.k == Options.k:
        return True
    is_as_asked = old.asked_k in (None, str(wanted.k))
    return is_as_asked and len(wanted.ks) > 1 and len(old.fitted.ids) <= wanted.ks[-1]
