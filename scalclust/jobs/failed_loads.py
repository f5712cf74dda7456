"""Signs that the load of a source went wrong between two fits.

A refresh fits whatever it finds, so its own drift is always about 1 and cannot show them.
"""

from scalclust.features.census import Census
from scalclust.store.run import Run, same_rows

_LEAST_SHARE_LEFT = 0.5


def signs_of_failed_load(run: Run, earlier: Run) -> list[str]:
    """A warning for each."""
    if not same_rows(run.source, earlier.source):
        return []
    advice = "Check the source."
    return [f"{sign} {advice}" for sign in _lost_rows(run, earlier) + _lost_values(run, earlier)]


def _lost_rows(run: Run, earlier: Run) -> list[str]:
    now, then = run.tally.rows_read, earlier.tally.rows_read
    are_whole = all(each.account().share_read == 1 for each in (run, earlier))
    if not are_whole or now >= _LEAST_SHARE_LEFT * then:
        return []
    return [f"The source has {now:,} rows, and had {then:,} for the earlier model."]


def _lost_values(run: Run, earlier: Run) -> list[str]:
    now, then = run.tally, earlier.tally
    signs = []
    for name in earlier.account().columns_read:
        count = now.nulls.get(name, 0)
        if Census(now.rows_read, {name: count}).warnings(then):
            share, share_then = count / now.rows_read, then.nulls.get(name, 0) / then.rows_read
            signs.append(
                f"Column {name!r} is missing in {share:.1%} of the rows, "
                f"against {share_then:.1%} for the earlier model."
            )
    return signs
