"""Which parameters of a URL may be stored and shown.

Only those on these lists are, since any other may hold a secret. Of the others, a credential can be
done without: the connection then fails, or finds it elsewhere. Without any other one it might
succeed, but reach other rows or be less well protected.
"""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote_plus

# These make no difference to where a connection goes, or to how it is protected.
_TUNING = """
    application_name fallback_application_name program_name app appname
    connect_timeout read_timeout write_timeout timeout login_timeout tcp_user_timeout
    keepalives keepalives_idle keepalives_interval keepalives_count
    client_encoding charset collation use_unicode binary_prefix compress max_allowed_packet
    autocommit isolation_level check_same_thread cached_statements detect_types prepare_threshold
    threads memory_limit max_memory temp_directory preserve_insertion_order
"""
_POSTGRESQL = """
    host hostaddr port dbname user service servicefile passfile replication
    target_session_attrs load_balance_hosts min_protocol_version max_protocol_version
    sslmode requiressl sslnegotiation sslcompression sslcert sslkey sslcertmode sslrootcert
    sslcrl sslcrldir sslsni ssl_min_protocol_version ssl_max_protocol_version
    channel_binding require_auth requirepeer gssencmode krbsrvname gsslib gssdelegation
    oauth_issuer oauth_client_id oauth_scope
"""
_MYSQL = """
    database db unix_socket bind_address read_default_file read_default_group
    sql_mode client_flag local_infile auth_plugin
    ssl ssl_mode ssl_disabled ssl_ca ssl_capath ssl_cert ssl_key ssl_cipher
    ssl_check_hostname ssl_verify_cert ssl_verify_identity
"""
_EMBEDDED = """
    uri mode cache immutable nolock vfs
    access_mode read_only schema search_path file_search_path home_directory timezone
    enable_external_access s3_endpoint s3_region s3_url_style s3_use_ssl
"""
_OTHER_MAKES = """
    driver encrypt trustservercertificate trusted_connection authentication applicationintent
    service_name sid account warehouse role authenticator catalog http_path http_scheme
    protocol secure verify location region region_name work_group s3_staging_dir
"""
# What PostgreSQL's `options` may set. The last two are how some hosts name a server.
_SERVER_SETTINGS = """
    search_path role row_security default_transaction_read_only default_transaction_isolation
    statement_timeout lock_timeout idle_in_transaction_session_timeout idle_session_timeout
    timezone datestyle intervalstyle extra_float_digits bytea_output standard_conforming_strings
    lc_monetary lc_numeric lc_time lc_messages client_min_messages client_encoding application_name
    work_mem maintenance_work_mem temp_buffers temp_tablespaces default_tablespace jit
    synchronous_commit max_parallel_workers_per_gather random_page_cost
    endpoint cluster
"""
TUNING = frozenset(_TUNING.split())
_HARMLESS = TUNING.union((_POSTGRESQL + _MYSQL + _EMBEDDED + _OTHER_MAKES).split())
_HARMLESS_SETTINGS = frozenset(_SERVER_SETTINGS.split())
_CREDENTIALS = re.compile(
    r"(ssl|ssl_key_)?passw(or)?d|pwd|passphrase|scram_(client|server)_key|oauth_client_secret"
    r"|((access|auth|motherduck)_)?token|(api|private)_?key|s3_(secret_)?access_key(_id)?"
)
# Two parameters hold lists of settings. These match one setting, and give its name and value.
_LISTS = {
    "options": re.compile(r"(?:-c\s*|--)?([\w.-]+)=((?:\\.|\S)*)"),
    "conninfo": re.compile(r"(\w+)\s*=\s*('(?:\\.|[^'])*'|(?:\\.|\S)*)"),
}


class Sifted(NamedTuple):
    """What becomes of one parameter."""

    kept: str = ""  # NAME=VALUE as in a URL, or less of it, or nothing
    dropped: str = ""  # its name, if it is not kept whole
    secrets: tuple[str, ...] = ()  # the values that were dropped


def is_credential(name: str) -> bool:
    """`name` is as `Sifted.dropped` gives it."""
    return bool(_CREDENTIALS.fullmatch(name.lower().removeprefix("conninfo.")))


def sift(parameter: str) -> list[Sifted]:
    """`parameter` is NAME=VALUE, as the URL spells it."""
    spelled_name, _, spelled_value = parameter.partition("=")
    name, value = unquote_plus(spelled_name), unquote_plus(spelled_value)
    if not value:  # no driver is given it
        return []
    if name in _LISTS:
        return _sift_list(name, value, parameter)
    if _is_harmless(name, value, _HARMLESS):
        return [Sifted(kept=parameter)]
    return [Sifted(dropped=name, secrets=(spelled_value, value))]


def _is_harmless(name: str, value: str, known: frozenset[str]) -> bool:
    # Some drivers would take what follows a semicolon for another parameter.
    return name.lower() in known and not re.search(";.*=", value)


def _sift_list(name: str, value: str, parameter: str) -> list[Sifted]:
    pattern = _LISTS[name]
    if pattern.sub("", value).strip():  # it is not such a list after all
        return [Sifted(dropped=name, secrets=(value,))]
    known = _HARMLESS_SETTINGS if name == "options" else _HARMLESS
    kept, dropped = [], []
    for setting in pattern.finditer(value):
        if _is_harmless(setting[1].replace("-", "_"), setting[2], known):
            kept.append(setting[0])
        else:
            dropped.append(Sifted(dropped=f"{name}.{setting[1]}", secrets=(setting[2].strip("'"),)))
    if not dropped:
        return [Sifted(kept=parameter)]
    if not kept:
        return dropped
    return [Sifted(kept=f"{name}={quote(' '.join(kept), safe='')}"), *dropped]
