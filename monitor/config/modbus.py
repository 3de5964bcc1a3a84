"""The keys of the Modbus server."""

from typing import Annotated

from monitor.config.values import Table, about


class Modbus(Table, frozen=True, kw_only=True):
    listen: Annotated[str, about("HOST:PORT; 0.0.0.0 lets other machines read")] = "127.0.0.1:5020"
