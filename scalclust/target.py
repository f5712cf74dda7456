"""Where labels go."""

from dataclasses import dataclass, field

from scalclust.errors import OptionError
from scalclust.settings import check_settings, set_paths_as_text, setting

# The heading in --help.
LABELS = "Labels"
_MOST_BATCH_ROWS = 1_000_000  # a batch is held in memory


@dataclass(frozen=True)
class Target:
    """A table, a column or a file to write labels to, and how to write them."""

    label_table: str | None = field(
        default=None, metadata=setting("NAME", "Write keys, cluster_id and distance to this table.")
    )
    label_column: str | None = field(
        default=None, metadata=setting("NAME", "Write cluster ids to this column of the table.")
    )
    output: str | None = field(
        default=None, metadata=setting("FILE", "Write labels to a .csv or .parquet file.")
    )
    index: bool = field(
        default=False, metadata=setting("", "Index the cluster ids.", type=bool, group=LABELS)
    )
    only_missing: bool = field(
        default=False,
        metadata=setting("", "Label only rows that have no label yet.", type=bool, group=LABELS),
    )
    batch_rows: int | None = field(
        default=None,
        metadata=setting(
            "N",
            "Write a label column in short transactions of N rows, which give way to others.",
            type=int,
            between=(1, _MOST_BATCH_ROWS),
            group=LABELS,
        ),
    )
    dry_run: bool = field(
        default=False,
        metadata=setting("", "Print the SQL instead of writing.", type=bool, group=LABELS),
    )

    def __post_init__(self) -> None:
        set_paths_as_text(self, "output")
        check_settings(self)
        places = [each for each in (self.label_table, self.label_column, self.output) if each]
        if len(places) != 1:
            raise OptionError(
                "Say where labels go with one of --label-table, --label-column and --output."
            )
        if self.output and (self.index or self.only_missing or self.dry_run):
            raise OptionError("--index, --only-missing and --dry-run need a label table or column.")
        if self.batch_rows and not self.label_column:
            raise OptionError(
                "--batch-rows is for --label-column. A label table or file locks no row of the "
                "source, so leave it out."
            )
