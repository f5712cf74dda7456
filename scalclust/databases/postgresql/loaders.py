"""psycopg lets a program change how it turns values into Python objects. We need its own way."""

from typing import Any

import psycopg
from psycopg.types import bool as booleans
from psycopg.types import json, numeric, string


def restore_loaders(connection: psycopg.Connection[Any]) -> None:
    """For this connection alone, and for the types that our own queries return."""
    for module in (booleans, json, numeric, string):
        module.register_default_adapters(connection)
