"""The keys of storage and of the destinations."""

from typing import Annotated, Literal

from monitor.config.values import Gigabytes, Table, about


class Login(Table, frozen=True, kw_only=True):
    url: Annotated[str, about("the server")]
    username: Annotated[str | None, about("for a server that asks for one")] = None
    password_env: Annotated[str | None, about("the environment variable that holds the password")] = None
    password_file: Annotated[str | None, about("or the file that does")] = None
    ca_file: Annotated[str | None, about("the CA of a TLS server, in place of the system's")] = None
    cert_file: Annotated[str | None, about("a client certificate, for a server that asks for one")] = None
    key_file: Annotated[str | None, about("its key, without a passphrase")] = None


class Mqtt(Login, frozen=True, kw_only=True):
    pass


class Influx(Login, frozen=True, kw_only=True):
    bucket: Annotated[str, about("the database on 1.x, created if it is missing")] = "eddywatch"
    org: Annotated[str | None, about("for 2.x")] = None
    token_env: Annotated[str | None, about("the environment variable that holds the token")] = None
    token_file: Annotated[str | None, about("or the file that does")] = None
    route: Annotated[Literal["auto", "v1", "v2"], about("the write route; `auto` goes by version")] = "auto"


class Storage(Table, frozen=True, kw_only=True):
    archive_gb: Annotated[
        Gigabytes | None,
        about("the raw archive's cap; its oldest files go first; default: the disk's free space"),
    ] = None
    journal_gb: Annotated[
        Gigabytes | None,
        about("the journal's cap; overlapping windows go first; default: 2 for those, and none for the rest"),
    ] = None
