"""What the options ask of a table's columns."""

from collections.abc import Sequence
from dataclasses import dataclass

from scalclust.errors import DataError, OptionError
from scalclust.features.layout import DATED, Input
from scalclust.features.preparation import Preparation
from scalclust.features.treatments import Cycle
from scalclust.options import Options
from scalclust.settings import named_numbers
from scalclust.table import Column, Kind, Table

_ANGLES = (Kind.INTEGER, Kind.FLOAT, Kind.INTERVAL)


@dataclass(frozen=True)
class Request:
    """The columns that the options name, spelled as the table spells them."""

    listed: list[str]  # in --columns
    excluded: list[str]
    categorical: list[str]
    logged: list[str]
    places: list[str]  # a latitude and then its longitude, for each
    periods: dict[str, float]
    importance: dict[str, float]
    weight: Column | None
    since: Column | None
    profiled: list[str]

    @classmethod
    def of(cls, table: Table, options: Options) -> "Request":
        def resolve(names: Sequence[str]) -> list[str]:
            return [table.column(name).name for name in names]

        def resolve_keys(option: str) -> dict[str, float]:
            numbers = named_numbers(option, getattr(options, option))
            return {table.column(name).name: number for name, number in numbers.items()}

        return cls(
            resolve(options.columns),
            resolve(options.exclude),
            resolve(options.categorical),
            resolve(options.log),
            resolve(options.geo),
            resolve_keys("cyclic"),
            resolve_keys("importance"),
            table.column(options.weight) if options.weight else None,
            table.column(options.since_column) if options.since_column else None,
            resolve(options.profile),
        )

    @property
    def wanted(self) -> list[str]:
        """Those that the user asked to cluster on, with any option."""
        treated = [*self.categorical, *self.logged, *self.places, *self.periods, *self.importance]
        named = dict.fromkeys([*self.listed, *treated])
        return [name for name in named if name not in self.excluded]

    def input_for(self, table: Table, column: Column) -> Input:
        name = column.name
        log = name in self.logged
        categorical = name in self.categorical
        if column.kind is Kind.OTHER and not categorical:
            raise DataError(
                f"Column {name!r} has type {column.type_name}, which is not a number. "
                "Cast it in a view, or name it in --categorical."
            )
        is_listed_flag = column.kind is Kind.BOOLEAN and name in self.listed and not log
        if column.kind is Kind.TEXT or is_listed_flag:
            categorical = True
        if log and (categorical or column.kind in DATED):
            raise OptionError(f"--log needs amounts, and {name!r} is a category or a date.")
        width = 1 if categorical else column.width or table.vector_width(column)
        if not width:
            raise DataError(f"Column {name!r} holds no arrays. Leave it out with --exclude.")
        preparation = self._preparation(name)
        if preparation.wraps:
            self._check_angle(column)
        type_name, is_named = table.recorded_type(column), name in self.wanted
        return Input(name, column.kind, width, categorical, log, type_name, is_named, preparation)

    def _preparation(self, name: str) -> Preparation:
        longitudes = dict(zip(self.places[::2], self.places[1::2], strict=True))
        latitudes = {longitude: latitude for latitude, longitude in longitudes.items()}
        longitude, latitude = longitudes.get(name), latitudes.get(name)
        # A place is one thing, so either of its columns gives it its importance.
        of_place = [self.importance.get(each or "") for each in (latitude, name, longitude)]
        importance = next(filter(None, of_place), 1.0)
        cycle = Cycle(self.periods[name]) if name in self.periods else None
        return Preparation(importance, cycle, longitude, latitude)

    def _check_angle(self, column: Column) -> None:
        name = column.name
        if [*self.categorical, *self.logged, *self.places, *self.periods].count(name) > 1:
            raise OptionError(
                f"Name {name!r} only once among --geo, --cyclic, --log and --categorical."
            )
        if column.kind not in _ANGLES:
            option = "--cyclic" if name in self.periods else "--geo"
            raise OptionError(
                f"{option} needs numbers, and {name!r} holds {column.kind} values. "
                "Work them out in a view or --query."
            )


def check_places(inputs: Sequence[Input]) -> None:
    names = {each.name for each in inputs}
    for each in inputs:
        other = each.preparation.partner
        if other and other not in names:
            raise OptionError(f"The place in {each.name!r} needs {other!r}, which is left out.")
