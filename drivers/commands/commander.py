"""The commands that every family shares, and their order."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from drivers.commands.allowed import permit_login
from drivers.commands.classic import Classic, Vectrino
from drivers.commands.dialogue import Dialogue
from drivers.commands.errors import CommandError
from drivers.commands.family import Family
from drivers.commands.login import Login
from drivers.commands.rdi import Rdi
from drivers.commands.signature import Signature
from drivers.commands.single_ping import SinglePing
from drivers.links import Link, LinkError

_FAMILIES: dict[str, type[Family]] = {
    "signature": Signature,
    "nortek": Classic,
    "vectrino": Vectrino,
    "rdi": Rdi,
}
FAMILIES = tuple(_FAMILIES)
_START_ON_CANCEL_S = 2.0
_ONLY_RDI = (
    "single-ping set-up is for RDI profilers only; set a Nortek instrument up with the maker's program"
)


class Commander:
    """Commands one instrument over one opening of a link; make another after reopening.

    While a call runs, nothing else may read the link: every byte read goes to `heard`. A call wakes the
    instrument if it must, which stops it measuring until `start`. A broken link raises `LinkError`.

    password: for a Signature's login on port 9001. timeout_s: the wait for each answer.
    login: in place of `password`, the `Login` of the code that reads this connection between calls.
    """

    def __init__(
        self,
        link: Link,
        family: str,
        heard: Callable[[bytes], object] = lambda data: None,
        *,
        password: str | None = None,
        timeout_s: float = 5.0,
        login: Login | None = None,
    ) -> None:
        if family not in _FAMILIES:
            raise CommandError(f"unknown family {family!r}; choose from {', '.join(FAMILIES)}")
        if not (link.live and link.prompt):
            raise CommandError(f"{link.name} is a file and takes no commands; give the instrument's own link")
        if password:
            permit_login(family, password)
        login = (login or Login(link, password, is_signature=True)) if family == "signature" else None
        self._family = _FAMILIES[family](Dialogue(link, family, heard, timeout_s, login))
        self._is_awake = False

    def check(self, *, set_clock: bool = False, single_ping: bool = False) -> None:
        """Raise `CommandError` if this family cannot do these things. Sends nothing."""
        if set_clock and not self._family.has_clock:
            raise CommandError("a Vectrino has no clock that can be set; leave that out: the host's is used")
        if single_ping and not isinstance(self._family, Rdi):
            raise CommandError(_ONLY_RDI)

    async def wake(self) -> None:
        """Bring the instrument to command mode, from sleep or from measuring."""
        self._is_awake = False
        await self._family.wake()
        self._is_awake = True

    async def stop(self) -> None:
        await self.wake()

    async def read_configuration(self) -> bytes:
        """Return three binary records (classic instruments, Vectrino), or else text without licence keys."""
        await self._ensure_awake()
        return await self._family.read_configuration()

    async def set_clock(self) -> None:
        """Set the instrument's clock to the host's UTC, and read it back to check."""
        self.check(set_clock=True)
        await self._ensure_awake()
        await self._family.set_clock()

    async def set_up_single_ping(self, wanted: SinglePing | None = None) -> None:
        """Have an RDI profiler send every ping, in beam coordinates. The set-up is not stored."""
        if not isinstance(self._family, Rdi):
            raise CommandError(_ONLY_RDI)
        await self._ensure_awake()
        await self._family.set_up_single_ping(wanted or SinglePing())

    async def start(self) -> None:
        await self._ensure_awake()
        self._is_awake = False
        await self._family.start()

    async def bring_up(self, set_clock: bool = False, single_ping: SinglePing | None = None) -> None:
        """Wake, read the configuration, apply the options and start.

        If a middle step fails the others are still tried, and the error then has `started` set.
        """
        steps: list[Callable[[], Awaitable[object]]] = [self.read_configuration]
        if single_ping is not None:
            steps.append(partial(self.set_up_single_ping, single_ping))
        if set_clock:
            steps.append(self.set_clock)
        failures = []
        await self.wake()
        try:
            for step in steps:
                try:
                    await step()
                except CommandError as error:
                    failures.append(str(error))
                    # Wake again, so that a late reply is not taken for the next command's.
                    self._is_awake = False
        except asyncio.CancelledError:
            with suppress(CommandError, LinkError, TimeoutError):
                await asyncio.wait_for(self._family.start(), _START_ON_CANCEL_S)
            raise
        try:
            await self.start()
        except CommandError as error:
            raise CommandError(f"{error} (it may now be stopped)") from error
        if failures:
            failure = CommandError(", and ".join(failures) + " (it was started all the same)")
            failure.started = True
            raise failure

    async def _ensure_awake(self) -> None:
        if not self._is_awake:
            await self.wake()
