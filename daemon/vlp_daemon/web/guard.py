"""Who may talk to the server, and what a browser may do with its answers."""

import ipaddress
import re
import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from vlp_daemon.web.address import Address, own_names

LARGEST_BODY_BYTES = 4096
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::\d{1,5})?")
_REFUSAL = """<!doctype html><html lang="en"><title>vlpd</title>
<meta name="viewport" content="width=device-width"><meta name="color-scheme" content="light dark">
<h1>{}</h1><p>{}</p></html>"""


class Guard:
    """Lets through only what comes from our own page, or from a program that has the token."""

    def __init__(self, app: ASGIApp, address: Address) -> None:
        self._app = app
        self._token = address.token
        self._names = {"localhost", *address.hosts, *(own_names() if address.token else ())}
        self._cookie = f"vlpd-{address.port}"  # Cookies know no ports.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = HTTPConnection(scope)
        refusal = self._refusal(request)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                if self._token and not refusal and "token" in request.query_params:
                    cookie = f"{self._cookie}={self._token}; Path=/; HttpOnly; SameSite=Strict"
                    headers.append("Set-Cookie", cookie)
            await send(message)

        await (refusal or self._app)(scope, receive, send_guarded)

    def _refusal(self, request: HTTPConnection) -> Response | None:
        headers = request.headers
        host = headers.get("host", "").lower()
        if not self._is_ours(host):
            return _refuse(403, "Not by that name", "Open the address that vlpd printed.")
        if headers.get("origin", f"http://{host}").lower() != f"http://{host}":
            return _refuse(403, "Not from another site", "Only vlpd's own page may ask this.")
        given = request.query_params.get("token", request.cookies.get(self._cookie, ""))
        if self._token and not secrets.compare_digest(given.encode(), self._token.encode()):
            remedy = (
                "Scan the QR code, or open the whole address that vlpd printed when it started."
            )
            return _refuse(403, "The token is missing or wrong", remedy)
        if "transfer-encoding" in headers:
            return _refuse(411, "No length", "Send the request with a Content-Length.")
        if int(headers.get("content-length", 0)) > LARGEST_BODY_BYTES:
            return _refuse(413, "Too large", f"A request holds {LARGEST_BODY_BYTES} bytes at most.")
        return None

    def _is_ours(self, host: str) -> bool:
        """Another site can point a name of its own at this computer (DNS rebinding).

        Any port will do, and with a token any number, so that tunnels and containers work.
        """
        if not (found := _HOST.fullmatch(host)):
            return False
        name = found[1] or found[2].rstrip(".")
        try:
            return ipaddress.ip_address(name).is_loopback or self._token is not None
        except ValueError:
            return name in self._names


def _refuse(status: int, heading: str, remedy: str) -> Response:
    return HTMLResponse(_REFUSAL.format(heading, remedy), status, {"Connection": "close"})
