"""Who may ask what of the web server."""

import hmac
from ipaddress import ip_address
from typing import Literal
from urllib.parse import urlsplit

from aiohttp import web

from ecu.tools.dashboard.settings import Settings

Access = Literal["open", "token", "read-only"]

_OPEN_ROUTES = ("page", "static")
_PROXY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Real-IP")

SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def access_of(settings: Settings) -> Access:
    """To commands."""
    return "token" if settings.token else "open" if settings.demo else "read-only"


def beyond_loopback(settings: Settings, bound_address: str) -> bool:
    """A further host name means a proxy, which reaches beyond loopback too."""
    return not ip_address(bound_address).is_loopback or bool(settings.allowed_hosts)


def check_read(request: web.Request, settings: Settings, exposed: bool) -> None:
    """The page's own files say nothing of the fleet, and are needed to enter the token."""
    relayed = not settings.demo and any(name in request.headers for name in _PROXY_HEADERS)
    if (exposed or relayed) and request.match_info.route.name not in _OPEN_ROUTES:
        _check_token(request, settings)


def check_host(request: web.Request, settings: Settings) -> None:
    """A web site can point its own name at us, but not an IP address or localhost."""
    try:
        name = urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
        if name != "localhost" and name not in settings.allowed_hosts:
            ip_address(name)
    except ValueError:
        raise web.HTTPForbidden(text="unknown Host; start the dashboard with --allow-host NAME") from None


def check_change(request: web.Request, settings: Settings, access: Access) -> None:
    origin = request.headers.get("Origin")  # browsers always send it; scripts need not
    if origin is not None and origin.lower() not in (
        f"{scheme}://{request.host.lower()}" for scheme in ("http", "https")
    ):
        raise web.HTTPForbidden(text="the request comes from another site")
    if access != "open":
        _check_token(request, settings)
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="send Content-Type: application/json")


def _check_token(request: web.Request, settings: Settings) -> None:
    if not settings.token:
        raise web.HTTPForbidden(text="this needs the dashboard to be started with --token-file")
    given = request.headers.get("Authorization", "").encode(errors="replace")
    if not hmac.compare_digest(given, f"Bearer {settings.token}".encode()):
        raise web.HTTPUnauthorized(text="the token is missing or wrong", headers={"WWW-Authenticate": "Bearer"})
