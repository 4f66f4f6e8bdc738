"""The `auth-provider` named `oidc`: an ID token, and a refresh token with which to get the next.

Upstream: `oidcAuthProvider` in staging/src/k8s.io/client-go/plugin/pkg/client/auth/oidc/oidc.go
(Kubernetes).
"""

import base64
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus

import aiohttp

from k8scerts._common.text import quote
from k8scerts._frozen import thaw
from k8scerts._kubeconfig import Entry, entries
from k8scerts.controller._calls import call
from k8scerts.controller._errors import LoginError, describe
from k8scerts.controller._log import log
from k8scerts.controller.login._credentials import Credentials, tls_context
from k8scerts.controller.login._proxies import basic_login, http_url, proxy_for
from k8scerts.controller.login._settings import Chosen, read_file
from k8scerts.models._internal import dig, text_at

_ISSUERS_CA = "idp-certificate-authority"
_EARLY_SECONDS = 10  # A token must outlive the call that it is sent with.


class Oidc:
    """The provider of a user. Its settings are checked here, but it is not asked yet."""

    def __init__(self, user: Chosen) -> None:
        name = text_at(user.entry.settings, "auth-provider", "name")
        if name != "oidc":
            cause = f"kubectl no longer has the auth-provider {quote(name)}; use an exec plugin"
            raise user.fault(cause)
        self._user = user
        self._config = dict(dig(user.entry.settings, "auth-provider", "config") or {})
        for field in ("idp-issuer-url", "client-id"):
            if not self._config.get(field):
                raise user.fault(f"its auth-provider has no {field}")

    async def fetch(self) -> Credentials:
        """Return the ID token, or a new one if it has expired."""
        if self._config.get("id-token") and not (current := self._credentials()).has_expired:
            return current
        if not self._config.get("refresh-token"):
            raise self._user.fault("it has no valid id-token and no refresh-token; log in again")

        tokens: dict[str, str] = await call("the OIDC provider", self._refresh)
        self._config |= tokens
        if self._user.file:
            # A refresh token may be good only once, so kubectl needs the new one too.
            try:
                await call("the kubeconfig", _save, self._user.file, self._user.entry.name, tokens)
            except (OSError, LoginError) as error:
                log.warning("the new OIDC tokens cannot be saved: %s", describe(error))
        return self._credentials()

    def _credentials(self) -> Credentials:
        token = self._config["id-token"]
        try:
            _, claims, _ = token.split(".")
            expiry = float(json.loads(base64.urlsafe_b64decode(claims + "==")).get("exp", 0))
        except (ValueError, TypeError, AttributeError):
            raise self._user.fault("its id-token is not a JSON Web Token") from None
        return Credentials(authorization=f"Bearer {token}", expires_at=expiry - _EARLY_SECONDS)

    async def _refresh(self) -> dict[str, str]:
        """Return the provider's new tokens, by their names in a kubeconfig."""
        config = self._config
        issuer = Chosen(Entry("user", self._user.entry.name, config))
        anchors = issuer.content(_ISSUERS_CA) if issuer.entry.has(_ISSUERS_CA) else None
        connector = aiohttp.TCPConnector(ssl=tls_context(anchors))
        async with aiohttp.ClientSession(connector=connector) as session:
            discovery = f"{config['idp-issuer-url'].rstrip('/')}/.well-known/openid-configuration"
            endpoint = text_at(await _ask(session, discovery), "token_endpoint")
            form = {"grant_type": "refresh_token", "refresh_token": config["refresh-token"]}
            client = {"client_id": config["client-id"]}
            if secret := config.get("client-secret"):
                client["client_secret"] = secret
            # Some providers take the client only in a header, and some only in the form.
            header = basic_login(quote_plus(config["client-id"]), quote_plus(secret or ""))
            try:
                answer = await _ask(session, endpoint, form, {"Authorization": header})
            except LoginError:
                answer = await _ask(session, endpoint, form | client)

        if not text_at(answer, "id_token"):
            raise LoginError("the OIDC provider gave no id_token; log in with the scope openid")
        return {
            "id-token": text_at(answer, "id_token"),
            "refresh-token": text_at(answer, "refresh_token") or config["refresh-token"],
        }


async def _ask(
    session: aiohttp.ClientSession,
    url: str,
    form: dict[str, str] | None = None,
    headers: dict[str, str] | None = None,
) -> Any:
    proxy = proxy_for(http_url(url, "the address of the OIDC provider"))
    async with session.request(
        "POST" if form else "GET",
        url,
        data=form,
        headers=headers,
        allow_redirects=not form,
        proxy=proxy.url if proxy else None,
        proxy_headers=proxy.headers if proxy else None,
    ) as answer:
        try:
            body = json.loads(await answer.read())
        except ValueError:
            body = None
    if answer.status != 200:
        # Only its code is shown, such as invalid_grant. The rest might repeat a token.
        code = quote(text_at(body, "error"))
        raise LoginError(f"the OIDC provider answered {answer.status}, with the error {code}")
    return body


def _save(file: Path, username: str, tokens: dict[str, str]) -> None:
    """Put the tokens into the user's entry, and replace the file in one step."""
    source = read_file(file)
    body = thaw(source.body) if source else None
    for user in entries(body, "user"):
        config = dig(user.settings, "auth-provider", "config")
        if user.name == username and config:
            config.update(tokens)
            break
    else:
        return  # Someone has removed it meanwhile.

    file = file.resolve()
    with tempfile.TemporaryDirectory(dir=file.parent) as folder:  # Only its owner may enter it.
        draft = Path(folder, file.name)
        # As JSON, because PyYAML and kubectl differ on which bare texts are numbers.
        draft.write_text(json.dumps(body, indent=2) + "\n", "utf-8")
        shutil.copymode(file, draft)
        draft.replace(file)
