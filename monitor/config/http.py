"""The keys of the live page."""

from typing import Annotated

from msgspec.structs import replace

from monitor.config.values import Table, about

AUTO, OFF = "auto", "off"
USUAL_ADDRESS = ("127.0.0.1", 8080)
TOKEN_VARIABLE = "EDDYWATCH_HTTP_TOKEN"


class Http(Table, frozen=True, kw_only=True):
    listen: Annotated[
        str | None, about("HOST:PORT, off, or auto (127.0.0.1:8080, or a free port), the default for `run`")
    ] = None
    token_env: Annotated[
        str | None, about("the variable that holds the token; default EDDYWATCH_HTTP_TOKEN")
    ] = None
    token_file: Annotated[str | None, about("or the file that does")] = None

    @property
    def is_on(self) -> bool:
        return self.listen not in (None, OFF)

    def on_by_default(self) -> "Http":
        return replace(self, listen=AUTO) if self.listen is None else self
