"""Open and end sessions: security, trust, and not leaving sessions behind."""

import asyncio
import math
from contextlib import suppress

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto

from drivers._causes import explain
from drivers._opcua.spec import Server
from drivers._opcua.trust import Pki, fingerprint
from drivers._status import DeviceError, Status

MODES = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}
# Best first. The policies built on SHA-1 are withdrawn from the standard, and not offered.
_POLICIES = (
    security_policies.SecurityPolicyAes256Sha256RsaPss,
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
)
_SESSION_TIMEOUT = 30.0
_SHORTEST_HANDSHAKE_TIMEOUT = 5.0
_HINTS = {
    "BadTooManySessions": "the server has no session to spare",
    "BadUserAccessDenied": "the server refused the user",
    "BadIdentityTokenRejected": "the server refused the user",
    "BadIdentityTokenInvalid": "the server does not accept this kind of login",
    "BadSecurityChecksFailed": "the server probably does not trust this agent's certificate",
    "BadCertificateUntrusted": "the server does not trust this agent's certificate",
    "BadCertificateTimeInvalid": "a certificate is out of date, or a clock is wrong",
}


class Session(Client):  # type: ignore[misc]
    """asyncua's client, with the repairs that taking over a lost connection's session needs."""

    session_timeout: float

    def _try_load_persisted_session(self) -> bool:
        # The library ages a saved session from its creation and not its last use. Let the server judge it.
        timeout, self.session_timeout = self.session_timeout, math.inf
        try:
            return bool(super()._try_load_persisted_session())
        finally:
            self.session_timeout = timeout

    def expect(self, endpoint: ua.EndpointDescription) -> None:
        """A resumed session skips the step in which the library learns how to log in."""
        self._policy_ids = endpoint.UserIdentityTokens
        if not self.security_policy.peer_certificate and endpoint.ServerCertificate:
            self.security_policy.peer_certificate = leaf_certificate(endpoint)

    async def abandon(self) -> None:
        """Drop the connection without a word. The session stays on record for the next one."""
        self.uaclient.request_disconnect()
        tasks = [task for task in (self._stale_watchdog_task, self._supervisor_task, self._renew_channel_task) if task]
        for task in tasks:
            task.cancel()
        self.disconnect_socket()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def end(self) -> None:
        with suppress(Exception):
            async with asyncio.timeout(2):
                await self.disconnect()
        await self.abandon()


def describe(error: BaseException) -> str:
    if isinstance(error, ua.UaStatusCodeError):
        name = ua.StatusCode(error.code).name
        return f"{_HINTS[name]} ({name})" if name in _HINTS else f"the server answered {name}"
    return explain(error)


def leaf_certificate(endpoint: ua.EndpointDescription) -> bytes:
    """The server's own certificate: it may send its issuers behind it."""
    chain = bytes(endpoint.ServerCertificate or b"")
    return chain[: 4 + int.from_bytes(chain[2:4])]


async def endpoints_of(url: str, timeout: float) -> list[ua.EndpointDescription]:
    client = Session(url, max(timeout, _SHORTEST_HANDSHAKE_TIMEOUT))
    try:
        return list(await client.connect_and_get_server_endpoints())
    except Exception as error:
        raise DeviceError(Status.NO_CONNECTION, f"cannot reach {url}: {describe(error)}") from error
    finally:
        await client.abandon()


async def open_session(server: Server) -> Session:
    """A fresh client, connected. Raises DeviceError."""
    endpoints = await endpoints_of(server.url, server.timeout)
    timeout = max(server.timeout, _SHORTEST_HANDSHAKE_TIMEOUT)
    # The library's probe keeps the session alive between slow polls; its period is also its time-out.
    client = Session(server.url, timeout, watchdog_intervall=_SESSION_TIMEOUT / 3)
    client.name = client.description = "stationwatch"
    client.application_uri = client.product_uri = "urn:stationwatch"
    client.session_timeout = int(_SESSION_TIMEOUT * 1000)
    client.session_state_path = server.session_file
    try:
        await _secure(client, server, endpoints)
        if server.username:
            client.set_user(server.username)
            client.set_password(server.password or "")
        if server.user_certificate and server.user_key:
            await client.load_client_certificate(str(server.user_certificate))
            await client.load_private_key(server.user_key)
        await client.connect()
    except BaseException as error:
        await client.abandon()
        if isinstance(error, DeviceError) or not isinstance(error, Exception):
            raise
        cause = describe(error)
        if server.security != "none" and isinstance(error, TimeoutError | ConnectionError):
            cause += f"; does the server trust this agent's certificate, {Pki(server.pki).certificate}?"
        raise DeviceError(Status.NO_CONNECTION, f"cannot open a session on {server.url}: {cause}") from error
    return client


async def _secure(client: Session, server: Server, endpoints: list[ua.EndpointDescription]) -> None:
    mode = MODES[server.security]
    offered = {endpoint.SecurityPolicyUri: endpoint for endpoint in endpoints if endpoint.SecurityMode == mode}
    usable = (security_policies.SecurityPolicyNone,) if server.security == "none" else _POLICIES
    policy = next((each for each in usable if each.URI in offered), None)
    if policy is None:
        modes = [name for name, each in MODES.items() if any(e.SecurityMode == each for e in endpoints)]
        raise DeviceError(
            Status.NO_CONNECTION,
            f'{server.url} has no usable endpoint with security = "{server.security}"; it offers {", ".join(modes)}',
        )
    endpoint = offered[policy.URI]
    if server.security != "none":
        pki, certificate = Pki(server.pki), leaf_certificate(endpoint)
        digest = fingerprint(certificate)
        if not await asyncio.to_thread(pki.trusts, digest):
            raise DeviceError(
                Status.NO_CONNECTION,
                f"the certificate of {server.url} is not trusted. If the server shows the same SHA-256 fingerprint, "
                f"run: stationwatch certificate trust {digest}",
            )
        try:
            client.application_uri = await asyncio.to_thread(pki.application_uri)
        except FileNotFoundError:
            raise DeviceError(
                Status.NO_CONNECTION, "this agent has no certificate yet; run: stationwatch certificate create"
            ) from None
        pinned = uacrypto.CertProperties(certificate, "der")
        await client.set_security(policy, pki.certificate, pki.key, server_certificate=pinned, mode=mode)
    client.expect(endpoint)
