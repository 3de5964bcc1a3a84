"""The keys of the live page."""

from typing import Annotated

from monitor.config.values import Table, about


class Http(Table, frozen=True, kw_only=True):
    listen: Annotated[str | None, about("HOST:PORT, or off; default 127.0.0.1:8080, or a free port")] = None
    token_env: Annotated[
        str | None, about("the variable that holds the token; default EDDYWATCH_HTTP_TOKEN")
    ] = None
    token_file: Annotated[str | None, about("or the file that does")] = None
