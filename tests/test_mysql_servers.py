"""Prepared statements behind proxies that spoil them, over TLS, and with rows of many packets."""

import signal
import subprocess
import threading
from contextlib import closing

import pytest
import sqlalchemy

import scalclust
from scalclust.databases import open_view
from scalclust.databases.database import LockedError, TimedOutError
from scalclust.databases.mysql import inserting, light_staging, statement_sizes
from scalclust.databases.mysql.connecting import plain_arguments
from scalclust.databases.mysql.writing import MySQLWriter
from scalclust.source import Source
from scalclust.table import Field, Form
from tests.relay import Relay
from tests.servers import database_on_server, new_user, private_mariadb
from tests.support import assert_every_row_once, blobs, on, wait_until

ROWS = blobs(250)[0]
PREPARE, EXECUTE = 0x16, 0x17


@pytest.fixture(autouse=True)
def _small_statements(monkeypatch):
    monkeypatch.setattr(statement_sizes, "_VALUES_A_STATEMENT", 300)


def assert_fits_and_labels(db, dsn):
    model = scalclust.fit(dsn, view="t", k=4)
    assert_every_row_once(model.to_dict(), ROWS)
    model.label(label_table="labels")
    held = db.execute("SELECT id, cluster_id FROM labels ORDER BY id")
    assert held == list(enumerate(model.predict(ROWS).tolist(), 1))


class Proxy(Relay):
    """It answers one command with an error, or hangs up, once it has let some of them pass."""

    def __init__(self, url, command, code, passed):
        self.command, self.code, self.passed = command, code, passed
        self.spoilt = 0
        super().__init__(url)

    def pump(self, source, sink):
        is_from_client, seen = self.sockets.index(source) % 2, 0
        with source.makefile("rb") as incoming:
            while header := incoming.read(4):
                payload = incoming.read(int.from_bytes(header[:3], "little"))
                is_command = is_from_client and header[3] == 0 and payload[0] == self.command
                seen += is_command
                if not is_command or seen <= self.passed:
                    sink.sendall(header + payload)
                    continue
                self.spoilt += 1
                if self.code is None:
                    break
                source.sendall(b"\x0b\0\0\1\xff" + self.code.to_bytes(2, "little") + b"#HY000No")
        self.hang_up(source, sink)


@on("mysql")
@pytest.mark.parametrize(
    ("command", "code", "passed"),
    [
        (PREPARE, 1047, 0),
        (PREPARE, None, 0),
        (PREPARE, 1461, 1),  # the server has too many prepared statements
        (EXECUTE, 1105, 0),
        (EXECUTE, 1243, 1),
        (EXECUTE, 1615, 2),
    ],
)
def test_where_statements_cannot_be_prepared_they_are_sent_as_text(db, command, code, passed):
    db.create_points("t", ROWS)
    with closing(Proxy(db.url, command, code, passed)) as proxy:
        assert_fits_and_labels(db, proxy.url)
    assert proxy.spoilt


@on("mysql")
def test_a_statement_that_is_killed_as_it_is_prepared_is_not_sent_again(db):
    db.create_points("t", ROWS)
    proxy = Proxy(db.url, PREPARE, 1317, 1)
    with closing(proxy), pytest.raises(scalclust.SourceError, match="cancelled"):
        scalclust.fit(proxy.url, view="t", k=4)


def status(view, name):
    return view.database.execute(f"SHOW SESSION STATUS LIKE '{name}'")[0][1]


@on("mysql")
def test_every_prepared_statement_is_closed(db):
    db.create_points("t", ROWS)
    with open_view(Source(dsn=db.url, query="SELECT a.x0 FROM t a, t b, t c, t d")) as view:
        fields = [Field(view.columns[0], Form.NUMBER)]
        list(view.read(fields, limit=1))
        with closing(view.read(fields)) as batches:
            next(batches)
        assert status(view, "Com_stmt_prepare") == status(view, "Com_stmt_close") == "3"


@on("mysql")
def test_a_statement_in_the_middle_of_a_read_is_answered_and_the_read_fails(db):
    db.create_points("t", blobs(300)[0])
    with open_view(Source(dsn=db.url, query="SELECT a.x0 FROM t a, t b")) as view:
        batches = view.read([Field(view.columns[0], Form.NUMBER)])
        next(batches)
        with pytest.warns(UserWarning, match="left incomplete"):
            assert view.database.execute("SELECT 7") == [(7,)]
        with pytest.raises(scalclust.SourceError, match="cut short"):
            next(batches)


@on("mysql")
def test_a_time_limit_or_a_lock_is_not_met_a_second_time_as_text(db):
    db.create_points("t", ROWS)
    with open_view(Source(dsn=db.url, view="t")) as view, closing(db.connect()) as other:
        fields = [Field(view.column("x0"), Form.NUMBER)]
        view.database.cursor_over = None
        view.database.end_reading()
        view.database.execute("SET max_statement_time = 0.05, lock_wait_timeout = 0")
        with pytest.raises(TimedOutError):
            list(view.read(fields, ["id < 200 OR sleep(1) = 0"]))
        other.query("LOCK TABLES t WRITE")
        with pytest.raises(LockedError):
            list(view.read(fields))


@on("mysql")
def test_a_failure_while_labels_are_on_their_way_leaves_the_connection_in_step(db):
    def rows():
        yield from [(1,)] * 300
        raise ZeroDivisionError

    db.execute("CREATE TABLE t (n INT)")
    into, size = "INSERT INTO t VALUES ", statement_sizes.Size(300, 10_000)
    with closing(db.connect()) as connection, connection.cursor() as cursor:
        with pytest.raises(ZeroDivisionError):
            inserting.insert_rows(connection, into, 1, rows(), size, can_prepare=True)
        cursor.execute("SELECT count(*) FROM t")
        assert cursor.fetchall() == ((300,),)


@on("mysql")
def test_an_interrupted_statement_does_not_go_on_in_the_server(db, monkeypatch, request):
    db.create_points("t", ROWS)
    model = scalclust.fit(db.url, view="t", k=4)
    from_staging = MySQLWriter.from_staging
    monkeypatch.setattr(
        MySQLWriter, "from_staging", lambda *given: from_staging(*given) + " WHERE sleep(0.05) = 0"
    )
    creating = (
        "SELECT 1 FROM information_schema.processlist "
        "WHERE db = DATABASE() AND info LIKE 'CREATE TABLE %sleep(0.05)%'"
    )

    def interrupt():
        wait_until(lambda: db.execute(creating))
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    # A process that was started in the background ignores the signal.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        model.label(label_table="labels")
    wait_until(lambda: not db.execute(creating))
    assert db.execute("SHOW TABLES LIKE 'labels'") == []


def test_labels_are_staged_in_aria_only_where_the_server_has_no_objection(monkeypatch):
    def engine_for_staging():
        statements = model.label(label_table="labels", dry_run=True)["sql"]
        (create,) = (sql for sql in statements if sql.startswith("CREATE TEMPORARY"))
        return create.partition("ENGINE = ")[2].split()[0]

    server = private_mariadb("--log-bin=log", "--binlog-format=ROW")
    with server as url, database_on_server("mysql", url) as db:
        db.execute(
            "CREATE TABLE t (id INT PRIMARY KEY, x DOUBLE) "
            "AS SELECT seq AS id, seq % 2 AS x FROM seq_1_to_70000"
        )
        model = scalclust.fit(db.url, view="t", k=2)
        assert engine_for_staging() == "Aria"
        # Such a table is full at 65,535 rows, so the write must begin again in InnoDB.
        monkeypatch.setattr(light_staging, "ENGINE", f"{light_staging.ENGINE} MAX_ROWS = 1")
        assert model.label(label_table="labels")["changed"] == 70_000
        assert db.execute("SELECT count(*) FROM labels") == [(70_000,)]
        for name, value in [
            ("binlog_format", "'MIXED'"),
            ("encrypt_tmp_disk_tables", "ON"),
            ("enforce_storage_engine", "'InnoDB'"),
        ]:
            db.execute(f"SET GLOBAL {name} = {value}")
            assert engine_for_staging() == "InnoDB", name
            db.execute(f"SET GLOBAL {name} = DEFAULT", "SET GLOBAL binlog_format = 'ROW'")


def test_over_tls_and_with_a_row_of_several_packets(tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=localhost"
    command = [*request.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    settings = [f"--ssl-key={key}", f"--ssl-cert={certificate}", "--max-allowed-packet=64M"]
    with (
        private_mariadb(*settings) as server,
        database_on_server("mysql", server) as db,
        new_user(db) as (account, url),
    ):
        db.execute(f"GRANT ALL ON *.* TO {account} REQUIRE SSL")
        db.create_points("t", ROWS)
        url += f"&ssl_ca={certificate}&ssl_check_hostname=false"
        assert_fits_and_labels(db, url)
        query = "SELECT repeat('é', IF(id = 2, 17000000, id)) AS s FROM t WHERE id < 4"
        with open_view(Source(dsn=url, query=query)) as view:
            view.database.cursor_over = None
            batches = view.read([Field(view.columns[0], Form.TEXT)])
            texts = [text for batch in batches for text in batch.arrays[0].to_pylist()]
            assert status(view, "Ssl_cipher")
    assert [(len(text), set(text)) for text in texts] == [(n, {"é"}) for n in (1, 17_000_000, 3)]


@pytest.mark.parametrize(
    ("url", "is_plain"),
    [
        ("mysql://ann@db.example/shop", True),
        ("mariadb://ann:p%40ss+w:o/r?d%zz@10.0.0.1:3307/my-shop", True),
        ("mysql+pymysql://ann@localhost/shop?unix_socket=/run/mysqld/mysqld.sock", True),
        ("mysql://ann@host/shop?ssl_ca=ca.pem", False),
        ("mysql://ann@host/shop?unix_socket=/s&charset=latin1", False),
        ("mysql://ann:a@b@host/shop", False),
        ("mysql://ann@[::1]/sh%20op", False),
    ],
)
def test_a_plain_url_means_what_it_does_to_sqlalchemy(url, is_plain):
    parsed = sqlalchemy.make_url(url).set(drivername="mysql+pymysql")
    _, expected = sqlalchemy.create_engine(parsed).dialect.create_connect_args(parsed)
    assert plain_arguments(url) == (expected if is_plain else None)
