"""How to reach etcd, as a site and a controller's file give it."""

import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

from msgspec import Meta

from global_ctl.errors import InputError
from protocol.config_files import Section

_CLIENT_PORT = 2379


class EtcdOptions(Section, frozen=True, omit_defaults=True):
    """Paths are taken from the folder of the controller's file."""

    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    user: str | None = None
    password_file: str | None = None
    lease_s: Annotated[int, Meta(ge=2, le=3600)] = 4


class Member(NamedTuple):
    url: str
    scheme: str
    host: str
    port: int


def parse_members(urls: Sequence[str], options: EtcdOptions) -> list[Member]:
    """Raises `InputError` for a malformed URL, or options that do not go together."""
    members = [_member(url) for url in urls]
    if not members and options != EtcdOptions():
        raise InputError("etcd_options: needs etcd")
    for one, other in (("cert_file", "key_file"), ("user", "password_file")):
        if bool(getattr(options, one)) != bool(getattr(options, other)):
            raise InputError(f"etcd_options: give both {one} and {other}, or neither")
    plain = [member.url for member in members if member.scheme == "http"]
    if plain and (options.ca_file or options.cert_file or len(plain) < len(members)):
        raise InputError(f"etcd: {plain[0]} has no TLS, though other settings ask for it")
    return members


def _member(url: str) -> Member:
    if "@" in url:
        raise InputError("etcd: a URL has a login; give user and password_file in etcd_options")
    if re.fullmatch(r"https?://(\[[0-9A-Fa-f:.]+\]|[\w-]+(\.[\w-]+)*\.?)(:[1-9]\d*)?/?", url):
        try:
            parts = urlsplit(url)
            return Member(url, parts.scheme, parts.hostname or "", parts.port or _CLIENT_PORT)
        except ValueError:
            pass
    raise InputError(f"etcd: {url} is not a client URL, such as https://192.0.2.1:2379")
