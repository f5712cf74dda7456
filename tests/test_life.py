"""The steps that a run can take."""

import pytest

from scalclust import ModelFileError
from scalclust.life import Life, Status

FINISHED = [Status.COMPLETE, Status.CONVERGED]


@pytest.mark.parametrize("status", FINISHED)
def test_a_finished_run_stays_finished_until_it_is_updated(status):
    life = Life().ended(Status.SUSPENDED).scanning().ended(status)
    assert (life.is_finished, life.is_update, life.abandoned()) == (True, False, life)
    with pytest.raises(AssertionError):
        life.scanning()
    assert life.updating(rows_read=7) == Life(Status.RUNNING, 7)


def test_an_update_stays_one_through_a_kill_and_after_its_end():
    killed = Life(Status.COMPLETE).updating(7).abandoned()
    assert (killed.status, killed.is_update) == (Status.SUSPENDED, True)
    assert killed.scanning().ended(Status.COMPLETE).is_update


@pytest.mark.parametrize("status", sorted(set(Status) - set(FINISHED)))
def test_an_unfinished_run_cannot_be_updated(status):
    with pytest.raises(ModelFileError, match="resume"):
        Life(status).updating(7)
