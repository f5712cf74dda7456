"""The step of a write of labels that notes where they came from."""

import copy

from scalclust.databases.publisher import Publisher
from scalclust.errors import WriteError
from scalclust.labels.provenance import KeptNotes
from scalclust.labels.survey import Survey


class Noting:
    def __init__(self, publisher: Publisher, survey: Survey, *, only_missing: bool) -> None:
        self._notes = KeptNotes(publisher, survey.schema)
        self._only_missing = only_missing
        self._note = survey.new
        self._seen = survey.noted
        if only_missing and survey.held:  # rows from elsewhere do not make it another's table
            self._note = self._note._replace(source=survey.held.source)

    @property
    def has_effect(self) -> bool:
        return self._notes.are_writable

    def with_numbering(self, numbering: str) -> "Noting":
        other = copy.copy(self)
        other._note = self._note._replace(numbering=numbering)
        return other

    def define(self) -> None:
        self._notes.create_if_missing()

    def write(self) -> None:
        if self._only_missing:
            self._check_not_renumbered_meanwhile()
        self._notes.put(self._note)

    def _check_not_renumbered_meanwhile(self) -> None:
        note = self._note
        latest = self._notes.latest_about(note.target, note.column_name)
        if latest and latest != self._seen and latest.numbering != note.numbering:
            raise WriteError(
                f"Another model has labelled {note.target} since this run began, so "
                "--only-missing could mix two numberings. Run it again."
            )
