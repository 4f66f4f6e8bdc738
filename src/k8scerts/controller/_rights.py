"""Finding which right is missing when the server answers 403."""

from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote

from k8scerts.apiserver import Duty
from k8scerts.controller._api import Api
from k8scerts.controller._errors import RefusalError
from k8scerts.controller._protocols import Controller
from k8scerts.models._internal import GROUP

_REVIEWS = "/apis/authorization.k8s.io/v1/selfsubjectaccessreviews"
# For each write: the duty whose role has it, and the verb that it needs on the signer.
_WRITES = {
    ("certificatesigningrequests", "approval"): (Duty.APPROVER, "approve"),
    ("certificatesigningrequests", "status"): (Duty.CSR_SIGNER, "sign"),
    ("podcertificaterequests", "status"): (Duty.PCR_SIGNER, "sign"),
    ("clustertrustbundles", ""): (Duty.BUNDLE_PUBLISHER, "attest"),
}
_OTHER_FIXES = {
    "secrets": "give it a Role in that namespace, with get and update on that Secret",
    "namespaces": "give it the role in examples/deploy/read-namespaces.yaml",
}


class Right(NamedTuple):
    """The attributes of an access review."""

    verb: str
    group: str
    resource: str
    name: str = ""
    subresource: str = ""
    namespace: str = ""

    def __str__(self) -> str:
        text = f"{self.verb} on {self.resource}/{self.subresource}".removesuffix("/")
        if self.resource in ("secrets", "signers"):
            text += " named " + f"{self.namespace}/{self.name}".removeprefix("/")
        return text


async def advice(refusal: RefusalError, controller: Controller, api: Api) -> str:
    """Return which rights the refused call lacks, and how to give them. It asks the server."""
    right = _right_for(refusal)
    if not right:
        return "every user who has logged in may usually do that, so check the login"
    signer, needed = controller.signer_name, [right]
    duty, signer_verb = _WRITES.get((right.resource, right.subresource), (None, ""))
    if signer_verb and right.verb not in ("get", "list", "watch", "delete"):
        needed.append(Right(signer_verb, GROUP, "signers", signer))

    missing = [right for right in needed if not await _is_granted(right, api)]
    if not missing:
        return "its roles allow that, so look for an admission policy or a webhook that does not"
    duties = [duty] if duty else controller.duties  # Every role has the right to read.
    commands = [f"`k8scerts create role {duty} --signer {signer}`" for duty in duties]
    role = f"give it the role from {' and from '.join(commands)}"
    return f"it needs {' and '.join(map(str, missing))}; {_OTHER_FIXES.get(right.resource, role)}"


def _right_for(refusal: RefusalError) -> Right | None:
    """Return the right that RBAC asks for, or None if the path is that of no resource."""
    match [unquote(part) for part in refusal.path.split("/")[1:]]:
        case ["api", _, *rest]:
            group = ""
        case ["apis", group, _, *rest]:
            pass
        case _:
            return None
    namespace = ""
    if len(rest) > 2 and rest[0] == "namespaces":
        _, namespace, *rest = rest
    if not rest:
        return None
    return Right(refusal.verb, group, *rest)._replace(namespace=namespace)


async def _is_granted(right: Right, api: Api) -> bool:
    """Return whether the server says so. A right on a signer may also be for its whole domain."""
    names = [right.name]
    if right.resource == "signers":
        names.append(f"{right.name.partition('/')[0]}/*")
    for name in names:
        review = {"spec": {"resourceAttributes": right._replace(name=name)._asdict()}}
        with suppress(Exception):  # Then the right may be missing, for all that we know.
            if (await api.call("create", _REVIEWS, review))["status"]["allowed"]:
                return True
    return False
