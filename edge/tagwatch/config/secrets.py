"""Passwords, which stay out of the config: in a file of their own or a systemd credential."""

import os
from dataclasses import dataclass
from pathlib import Path

from tagwatch.config.table import Table
from tagwatch.errors import InputError

SECRET_KEYS = ("password_file", "password_credential")


@dataclass(frozen=True)
class Secret:
    """Where a password is. It is read only when needed, since few users may read it."""

    place: str
    path: Path | None
    """None for a credential, in a process to which systemd gave none."""

    def read(self) -> str:
        if self.path is None:
            raise InputError(
                f"{self.place}: systemd passed no credentials; "
                "add LoadCredential= to the unit, or use password_file"
            )
        try:
            password = self.path.read_text("utf-8-sig").rstrip("\r\n")
        except OSError as error:
            raise InputError(f"{self.place}: cannot read {self.path}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise InputError(f"{self.place}: {self.path} is not UTF-8; save it so") from None
        if not password:
            raise InputError(f"{self.place}: {self.path} is empty; write the password in it")
        return password


def parse_secret(table: Table) -> Secret | None:
    if "password_credential" not in table:
        if "password_file" not in table:
            return None
        return Secret(f"{table.place}: password_file", table.path("password_file"))
    if "password_file" in table:
        raise table.error("password_file and password_credential are both given; keep one")
    name = table.text("password_credential")
    if not name or "/" in name:
        raise table.error("password_credential is a name, not a path; use password_file for one")
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Secret(f"{table.place}: password_credential", Path(folder, name) if folder else None)
