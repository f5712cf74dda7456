"""The demo: made-up customers, clustered and labelled in a DuckDB file."""

import shlex
from pathlib import Path

import duckdb
from rich.console import Console

import scalclust
from scalclust.cli.display import show_result
from scalclust.cli.progress_bar import showing_progress
from scalclust.cli.terminal import say
from scalclust.cli.text_table import TextTable
from scalclust.errors import WriteError

# Five kinds of customer. A hash of the id, from 0 to 99, picks the kind whose `low` and `high` it
# lies between. noise() is a standard normal number, by the Box-Muller formula.
_CUSTOMERS = """
CREATE OR REPLACE MACRO noise() AS sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random());
CREATE TABLE customers (
    customer_id INTEGER PRIMARY KEY, name TEXT, age INTEGER, income DECIMAL(10, 2),
    orders_per_year DOUBLE, basket DECIMAL(8, 2), days_since_order INTEGER
);
INSERT INTO customers
SELECT i, 'Customer ' || i, greatest(18, age + 4 * noise()),
       CASE WHEN random() > 0.02 THEN income * exp(0.14 * noise()) END,
       round(orders * exp(0.2 * noise()), 1), basket * exp(0.18 * noise()),
       idle * exp(0.2 * noise())
FROM range(1, 200001) AS numbers(i)
JOIN (VALUES (0, 30, 24, 24000, 9, 22, 30), (30, 55, 39, 62000, 42, 85, 8),
             (55, 75, 68, 38000, 16, 40, 20), (75, 90, 44, 52000, 2, 45, 310),
             (90, 100, 51, 145000, 12, 260, 35))
     AS kinds(low, high, age, income, orders, basket, idle)
  ON hash(i) % 100 >= low AND hash(i) % 100 < high
ORDER BY i;
DROP MACRO noise;
"""
_QUERY = """\
SELECT cluster_id, count(*) AS customers, round(avg(age))::INT AS age,
       round(avg(orders_per_year * basket))::INT AS yearly_spend
FROM customers JOIN segments USING (customer_id)
GROUP BY cluster_id ORDER BY cluster_id"""


def run_demo(folder: Path) -> None:
    """Do what the printed `run` command would do, then query the labels and write a report."""
    database = folder / "demo.duckdb"
    model_path = folder / "demo.scalclust"
    page = folder / "demo.html"
    _make_folder(folder)
    if not database.exists():
        _create_customers(database)

    dsn = f"duckdb:///{database}"
    say(
        f"200,000 made-up customers are in {database}.\n\n"
        f"$ scalclust run --dsn {shlex.quote(dsn)} --view customers --label-table segments "
        f"--model {shlex.quote(str(model_path))} -k 2..8\n"
    )
    with showing_progress(quiet=False) as progress:
        model = scalclust.fit(
            dsn,
            view="customers",
            k="2..8",
            label_table="segments",
            model=model_path,
            progress=progress,
        )
    show_result(model.to_dict())

    with duckdb.connect(database, read_only=True) as connection:
        answer = connection.sql(_QUERY)
        rows = [list(map(str, row)) for row in answer.fetchall()]
        say(f"\nThe labels are in the database:\n\n{_QUERY};")
        TextTable(answer.columns, rows).print(Console())
    model.report(page)
    say(f"\nA report is in {page}.")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise WriteError(
            f"Cannot make {folder}: {error.strerror}. Pass another --folder."
        ) from error


def _create_customers(database: Path) -> None:
    # With one thread, the seed gives everyone the same customers.
    with duckdb.connect(database, config={"threads": 1}) as connection:
        connection.execute(f"SELECT setseed(0.5); BEGIN; {_CUSTOMERS} COMMIT")
