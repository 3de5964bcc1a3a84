"""A Signature's login. Its command ports ask for one on every connection, and send no data until it is given."""

import re

from drivers.commands.allowed import permit_login
from drivers.commands.errors import CommandError
from drivers.links import Link

PASSWORD_VARIABLE = "EDDYWATCH_INSTRUMENT_PASSWORD"
_USER = "nortek"
# A prompt ends the input. Requiring the maker's name keeps the password from other devices with a login.
_NAMED_PROMPT = re.compile(rb"(Signature|Nortek)[ -~]{0,40}Username: ?\Z")
_ANY_PROMPT, _PASSWORD_PROMPT = re.compile(rb"Username: ?\Z"), re.compile(rb"Password: ?\Z")
_WELCOME, _REFUSAL = (
    re.compile(rb"Command Interface"),
    re.compile(rb"Username|Password|(?i:failed|incorrect)"),
)
_RECENT_BYTES = 128
_LOGIN_TEXT = re.compile(rb"Nortek[ -~]* Interface|Username:|Password:")
MAX_LOGIN_TEXT_BYTES = 512


def is_only_login_text(data: bytes) -> bool:
    """Whether these bytes are no more than a Signature's greetings and prompts."""
    return len(data) <= MAX_LOGIN_TEXT_BYTES and data.isascii() and _LOGIN_TEXT.search(data) is not None


class Login:
    """Answers the prompts among a link's bytes, and sends nothing else. Good for one opening of the link.

    `is_signature`: the user has said that this is a Signature, so the prompt need not name the maker.
    """

    def __init__(self, link: Link, password: str | None, is_signature: bool = False) -> None:
        self._link, self._password = link, permit_login("signature", password or "")
        self._prompt = _ANY_PROMPT if is_signature else _NAMED_PROMPT
        self._can_answer = link.live and link.prompt and not link.relayed
        self.is_done = self._is_refused = False
        # How many of the user name and the password have been sent in the login under way.
        self.answers = 0
        self._recent = b""

    async def hear(self, data: bytes) -> None:
        """Answer any prompt in `data`. A refused login raises `CommandError`, and is not tried again."""
        before = self._recent
        self._recent = recent = (before + data[-_RECENT_BYTES:])[-_RECENT_BYTES:]
        if self._is_refused or not self._can_answer:
            return
        if self.answers == 2:
            if _WELCOME.search(before + data):
                self.is_done, self.answers = True, 0
            elif _REFUSAL.search(recent):
                self._is_refused, self.answers = True, 0
                raise CommandError(
                    f"the Signature on {self._link.name} refused the login; give the password set on its web"
                    f" page, in {PASSWORD_VARIABLE} or the variable that password_env names"
                )
            elif len(recent) == _RECENT_BYTES:
                # Data that arrive with no refusal also mean that the login succeeded.
                self.is_done, self.answers = True, 0
        elif b":" not in recent[-2:]:
            return
        elif self._prompt.search(recent):
            await self._answer(permit_login("signature", _USER), 1)
        elif self.answers == 1 and _PASSWORD_PROMPT.search(recent):
            await self._answer(self._password, 2)

    async def _answer(self, line: bytes, number: int) -> None:
        self.is_done, self.answers, self._recent = False, number, b""
        await self._link.write(line)
