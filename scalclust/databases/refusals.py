"""Why a server could not be connected to. Each cause has the fix as its value."""

from enum import Enum


class Refusal(Enum):
    NO_ANSWER = "Check --dsn, and that the server is running."
    NO_HOST = "Check the host's name in --dsn."
    LOGIN = "Check the user and password in --dsn or SCALCLUST_DSN. A model stores no password."
    NOT_ALLOWED = "Have this user let in to this database from this host, or connect as another."
    NO_DATABASE = "Check the database's name in --dsn."
    FULL = "Try again when a connection is free, or use fewer --readers or --workers."
    NOT_READY = "Try again when the server is ready."
    ENCRYPTION = "Check the SSL parameters of --dsn."
    PARAMETER = "Check the parameters of --dsn."
