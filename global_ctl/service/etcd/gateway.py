"""Calls to etcd's JSON gateway, through whichever member answers."""

import json
import ssl
from base64 import b64decode, b64encode
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from etcd3gw.client import Etcd3Client
from etcd3gw.exceptions import Etcd3Exception
from requests import RequestException, Session, Timeout

from global_ctl.errors import InputError
from global_ctl.service.etcd.settings import EtcdOptions, Member, parse_members

TIMEOUT_S = 1.0
_REFUSALS = {3, 5, 7, 8, 9, 11, 16}
"""The gRPC codes with which every member would answer alike."""
_STALE_TOKEN = ("invalid auth token", "revision of auth store is old", "user name is empty")
_HEADERS = {"Grpc-Metadata-Hasleader": "true"}
"""A member without a quorum then says so at once."""

Json = dict[str, Any]


class EtcdError(Exception):
    """The call may or may not have taken effect."""


class RefusedError(EtcdError):
    """The call had no effect, and asking again would not help."""


def wrap(data: bytes) -> str:
    return b64encode(data).decode()


def value_of(pair: Json) -> bytes:
    return b64decode(pair.get("value", ""))


def under(folder: bytes) -> Json:
    """The range of the keys that start with `folder` and a slash."""
    return {"key": wrap(folder + b"/"), "range_end": wrap(folder + b"0")}


def put(key: bytes, value: bytes) -> Json:
    return {"request_put": {"key": wrap(key), "value": wrap(value)}}


class Gateway:
    """Threads may share one."""

    def __init__(self, urls: Sequence[str], options: EtcdOptions, folder: Path) -> None:
        """Raises `InputError` for a file that cannot be used."""
        self._members = parse_members(urls, options)
        self._preferred = 0
        self._tokens: dict[Member, str] = {}
        self._session = _session(options, folder)
        self._login = options.password_file and {
            "name": options.user,
            "password": _password(folder / options.password_file),
        }

    def close(self) -> None:
        self._session.close()

    def call(self, path: str, body: Json, timeout_s: float = TIMEOUT_S, once: bool = False) -> Json:
        """Try each member, or with `once` only the last that answered. Raises `EtcdError`."""
        first, causes = self._preferred, []
        for step in range(1 if once else len(self._members)):
            index = (first + step) % len(self._members)
            try:
                reply = self._call_member(self._members[index], path, body, timeout_s)
            except RefusedError as error:
                raise RefusedError(f"etcd refuses: {error}") from None
            except EtcdError as error:
                causes.append((self._members[index].url, str(error)))
            else:
                self._preferred = index
                return reply
        details = ", ".join(f"{url}: {cause}" for url, cause in sorted(causes))
        raise EtcdError(f"etcd has no quorum within reach ({details})")

    def _call_member(self, member: Member, path: str, body: Json, timeout_s: float) -> Json:
        if not self._login:
            return self._post(member, path, body, timeout_s)
        if member in self._tokens:
            try:
                return self._post(member, path, body, timeout_s, self._tokens[member])
            except EtcdError as error:
                if not any(text in str(error) for text in _STALE_TOKEN):
                    raise
        try:
            token = self._post(member, "auth/authenticate", self._login, 2 * TIMEOUT_S)["token"]
        except RefusedError as error:
            if "authentication is not enabled" not in str(error):
                raise
            token = ""
        self._tokens[member] = token
        return self._post(member, path, body, timeout_s, token)

    def _post(
        self, member: Member, path: str, body: Json, timeout_s: float, token: str = ""
    ) -> Json:
        _, scheme, host, port = member
        client = Etcd3Client(
            host, port, scheme, timeout=timeout_s, api_path="/v3/", session=self._session
        )
        headers = _HEADERS | ({"Authorization": token} if token else {})
        try:
            reply = client.post(
                client.get_url(path), json=body, headers=headers, allow_redirects=False
            )
        except (Etcd3Exception, OSError) as error:
            raise _explained(error) from None
        if not isinstance(reply, dict) or not reply.keys() & {"header", "result", "error"}:
            raise EtcdError("it does not answer as etcd does")
        if "error" in reply:
            # A call that streams fails within its reply.
            raise EtcdError(str(reply["error"].get("message")).removeprefix("etcdserver: "))
        return reply.get("result", reply)  # type: ignore[no-any-return]


def _explained(error: BaseException) -> EtcdError:
    if isinstance(error, Etcd3Exception) and not isinstance(error.__context__, RequestException):
        try:
            status = json.loads(error.detail_text or "")
            kind = RefusedError if status["code"] in _REFUSALS else EtcdError
            return kind(status["message"].removeprefix("etcdserver: "))
        except (ValueError, TypeError, KeyError):
            return EtcdError((error.detail_text or "").strip().partition("\n")[0][:120])
    while (cause := error.__cause__ or error.__context__) and not isinstance(error, Timeout):
        error = cause
    if isinstance(error, Timeout | TimeoutError):
        return EtcdError("no answer")
    if isinstance(error, ssl.SSLError):
        return EtcdError(f"TLS: {getattr(error, 'verify_message', None) or error.reason}")
    return EtcdError(getattr(error, "strerror", None) or str(error))


def _session(options: EtcdOptions, folder: Path) -> Session:
    session, trial = Session(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # A proxy that the environment names is for the web, and not for the cluster.
    session.trust_env = False
    try:
        if options.ca_file:
            session.verify = place = str(folder / options.ca_file)
            trial.load_verify_locations(place)
        if options.cert_file and options.key_file:
            session.cert = pair = str(folder / options.cert_file), str(folder / options.key_file)
            place = " and ".join(pair)
            trial.load_cert_chain(*pair, password="")
    except ssl.SSLError:
        cause = "expected a PEM certificate, with its own unencrypted key if it is the client's"
        raise InputError(f"etcd_options: {place}: {cause}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"etcd_options: {place}: {getattr(error, 'strerror', error)}") from None
    return session


def _password(path: Path) -> str:
    try:
        password = path.read_text("utf-8-sig").rstrip("\r\n")
        mode = path.stat().st_mode
    except OSError as error:
        raise InputError(f"etcd_options: {path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"etcd_options: {path}: not UTF-8 text") from None
    if mode & 0o077:
        raise InputError(f"etcd_options: {path}: others may read it; run chmod 600 on it")
    return password
