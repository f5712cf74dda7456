"""What the tests of publishing share."""

import getpass
import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest
import sqlalchemy

import scalclust
from tests.snapshots import changes, snapshot
from tests.support import blobs, wait_until

CATALOG = ("scalclust_models", "scalclust_clusters", "scalclust_centers")


def fit_points(db):
    """A model of three clusters on the new table `points`, whose columns are id, x0 and x1."""
    db.create_points("points", blobs(30, k=3)[0])
    return scalclust.fit(db.url, view="points", k=3, models=1)


def columns_of(db, relation):
    connection = db.connect()
    try:
        cursor = connection.cursor()
        cursor.execute(f"SELECT * FROM {relation} LIMIT 0")
        return [each[0] for each in cursor.description]
    finally:
        connection.close()


@contextmanager
def refused(db, words, error=scalclust.WriteError):
    """The call must fail with these words, and change nothing."""
    before = snapshot(db)
    with pytest.raises(error, match=words):
        yield
    assert changes(before, snapshot(db)) == {}


@contextmanager
def new_user(db):
    """An account with no rights: its name as GRANT takes it, and its URL."""
    name = f"scalclust_{uuid.uuid4().hex[:12]}"
    url = sqlalchemy.make_url(db.url).set(username=name, password=name)
    if db.name == "mysql":
        # An anonymous account at localhost would otherwise win over one at any host.
        ((host,),) = db.execute("SELECT substring_index(user(), '@', -1)")
        account = f"{name}@'{host}'"
        db.execute(f"CREATE USER {account} IDENTIFIED BY '{name}'")
        removal = [f"DROP USER {account}"]
    else:
        account = name
        db.execute(f"CREATE ROLE {name} LOGIN PASSWORD '{name}'")
        removal = [f"DROP OWNED BY {name} CASCADE", f"DROP ROLE {name}"]
    try:
        yield account, url.render_as_string(hide_password=False)
    finally:
        db.execute(*removal)


@contextmanager
def private_mariadb():
    """The URL of a server for one test alone, which may crash it or change its settings."""
    path = os.environ["PATH"] + ":/usr/sbin"
    programs = [shutil.which(name, path=path) for name in ("mariadb-install-db", "mariadbd")]
    if not all(programs):
        pytest.skip("install MariaDB's server")
    install, serve = programs
    with tempfile.TemporaryDirectory(prefix="scalclust-my-") as folder:
        options = ["--no-defaults", f"--user={getpass.getuser()}", f"--datadir={folder}/data"]
        options += ["--innodb-log-file-size=8M", f"--tmpdir={folder}"]
        as_root = "--auth-root-authentication-method=normal"
        subprocess.run([install, *options, as_root], check=True, capture_output=True)
        socket = Path(folder, "socket")
        command = [serve, *options, "--skip-networking", f"--socket={socket}"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
            try:
                wait_until(socket.exists)
                yield f"mysql://root@localhost/?unix_socket={socket}"
            finally:
                server.kill()
