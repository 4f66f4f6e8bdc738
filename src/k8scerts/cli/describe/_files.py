"""Files of certificates, requests and keys. Those that belong together are judged together."""

from collections import defaultdict
from functools import partial
from pathlib import PurePath

from k8scerts.cli.describe._credentials import handshake_case, trust_case
from k8scerts.cli.describe._material import Material, loading_flaws, material_facts
from k8scerts.cli.describe._policies import bare_decision, denial_flaws
from k8scerts.cli.describe._verdicts import Case, Context, Described, Wording
from k8scerts.cli.output._facts import Facts
from k8scerts.lint import Code
from k8scerts.lint._internal import Flaw
from k8scerts.pki._internal import chain_from

_REQUEST = Wording("it is a sound request", "it may be refused", "it will be refused")
_DAMAGED = Wording("", "a part of it cannot be read", "it cannot be read")


class Files:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._by_folder: dict[PurePath, list[Material]] = defaultdict(list)
        self._leaf_count = 0

    def add(self, material: Material) -> Described:
        self._by_folder[PurePath(material.name).parent].append(material)
        self._leaf_count += _has_leaf(material)
        facts = material_facts(material, self._context)
        for shown, request in zip(facts["requests"], material.requests, strict=True):
            shown["policy"] = bare_decision(request, self._context)
        return Described(facts, partial(self._case, material, facts))

    def _case(self, material: Material, facts: Facts) -> Case | None:
        own_key, now = material if material.has_key else None, self._context.now
        if material.is_trust:
            return trust_case(material, own_key, now)
        if material.chain:
            trusts = [] if self._context.anchors else self._trust_beside(material)
            key = own_key or self._key_beside(material)
            case = handshake_case(material, key, trusts, self._context)
            if beside := [one.name for one in (key, *trusts) if one and one is not material]:
                case.notes.append(f"it was checked together with {', '.join(beside)}")
            return case
        if material.requests:
            return Case(_REQUEST, [flaw for one in facts["requests"] for flaw in _refusals(one)])
        return Case(_DAMAGED, flaws) if (flaws := list(loading_flaws(material))) else None

    def _trust_beside(self, own: Material) -> list[Material]:
        """A folder of many certificates, as a control plane has, does not say whose CA is which."""
        folder = self._by_folder[PurePath(own.name).parent]
        if self._leaf_count == 1:  # A pod's trust file may be in another volume.
            everything = [one for files in self._by_folder.values() for one in files]
            return _trusts(folder) or _trusts(everything)
        if sum(map(_has_leaf, folder)) == 1:
            return _trusts(folder)
        cas = (ca for trust in _trusts(folder) for ca in trust.chain)
        issuers = set(chain_from(own.chain[0], [*own.chain, *cas]))
        return [one for one in _trusts(folder) if not issuers.isdisjoint(one.chain)]

    def _key_beside(self, own: Material) -> Material | None:
        """The key that fits; or else the one of the same name, or the only one with no owner."""
        folder = self._by_folder[PurePath(own.name).parent]
        keys = [one for one in folder if one.has_key and not one.chain]
        owned = {file.chain[0].key for file in folder if file.chain}
        stem = PurePath(own.name).stem
        spare = [one for one in keys if owned.isdisjoint(one.keys)]
        candidates = (
            *(one for one in keys if any(link.key in one.keys for link in own.chain[:1])),
            *(one for one in keys if PurePath(one.name).stem in (stem, f"{stem}-key")),
            *(spare if len(spare) == 1 == sum(map(_has_leaf, folder)) else ()),
        )
        return candidates[0] if candidates else None


def _has_leaf(material: Material) -> bool:
    return bool(material.chain) and not material.is_trust


def _trusts(files: list[Material]) -> list[Material]:
    return [one for one in files if one.is_trust]


def _refusals(request: Facts) -> list[Flaw]:
    flaws = denial_flaws(request["policy"])
    if request["signature"] != "verifies":
        cause = f"its signature {request['signature']}"
        flaws.append(Flaw(Code.NOT_LOADABLE, cause, "make the request again"))
    return flaws
