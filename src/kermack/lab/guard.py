"""ASGI middleware that refuses requests from other origins or hosts, and oversized bodies."""

import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kermack.lab.limits import UPLOAD_BYTES, megabytes

# Any port, so that a forwarded one works. Another name may be a site that points itself here.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self' ws://{host}; "
    "frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
)
_HEADERS = {
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def guarded(app: ASGIApp) -> ASGIApp:
    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                policy = _POLICY.format(host=headers["host"])
                MutableHeaders(scope=message).update(_HEADERS | {"Content-Security-Policy": policy})
            await send(message)

        if not _is_own(scope, headers):
            if scope["type"] == "websocket":
                await send({"type": "websocket.close", "code": 1008})
            else:
                await PlainTextResponse("The lab answers only its own page.", 403)(
                    scope, receive, send
                )
        elif _is_too_large(headers):
            refusal = f"The lab takes files of up to {megabytes(UPLOAD_BYTES)}."
            await PlainTextResponse(refusal, 413)(scope, receive, send_with_policy)
        else:
            await app(scope, receive, send_with_policy)

    return guard


def _is_own(scope: Scope, headers: Headers) -> bool:
    host = headers.get("host", "")
    if not _OWN_HOST.fullmatch(host):
        return False
    if "origin" in headers or scope.get("method") not in ("GET", "HEAD"):
        return headers.get("origin") == f"http://{host}"
    # A link from elsewhere may open the front page, whose address sets nothing.
    is_visit = scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
    return is_visit or headers.get("sec-fetch-site", "none") in ("none", "same-origin")


def _is_too_large(headers: Headers) -> bool:
    return "transfer-encoding" in headers or int(headers.get("content-length", 0)) > UPLOAD_BYTES
