"""Files of certificates, requests and keys. Those that belong together are judged together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import PurePath

from k8scerts.cli.describe._credentials import handshake_case, trust_case
from k8scerts.cli.describe._material import (
    CheckedRequest,
    Material,
    loading_flaws,
    material_facts,
    signature_fact,
)
from k8scerts.cli.describe._policies import Action, decide_bare_request
from k8scerts.cli.describe._verdicts import Case, Context, Described, Wording
from k8scerts.lint import Code
from k8scerts.lint._internal import Flaw
from k8scerts.pki._internal import chain_from

_REQUEST = Wording(
    good="it is a sound request", doubtful="it may be refused", bad="it will be refused"
)
_DAMAGED = Wording(good="", doubtful="a part of it cannot be read", bad="it cannot be read")


class Files:
    """The files of the input that are not manifests."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._by_folder: dict[PurePath, list[Material]] = defaultdict(list)
        self._leaf_count = 0

    def add(self, material: Material) -> Described:
        """Keep a file for the verdicts on its neighbours, and return its own description."""
        self._folder_of(material).append(material)
        if _has_leaf(material):
            self._leaf_count += 1

        facts = material_facts(material, self._context)
        request_flaws: list[Flaw] = []
        lacks_requester = False
        for request_facts, checked in zip(facts["requests"], material.requests, strict=True):
            decision = decide_bare_request(checked.request, self._context)
            request_facts["policy"] = decision.facts() if decision else None
            if decision:
                request_flaws += decision.flaws()
                lacks_requester = decision.action is Action.NOT_ASKED
            request_flaws += _signature_flaws(checked)
        make_case = partial(self._case, material, request_flaws)
        return Described(facts, make_case, lacks_requester=lacks_requester)

    def _folder_of(self, material: Material) -> list[Material]:
        return self._by_folder[PurePath(material.name).parent]

    def _case(self, material: Material, request_flaws: list[Flaw]) -> Case | None:
        """Return the case for a file, or None if there is nothing to judge, as for a sound key."""
        if material.is_trust:
            return self._ca_case(material)
        if material.chain:
            return self._leaf_case(material)
        if material.requests:
            return Case(_REQUEST, request_flaws)
        flaws = list(loading_flaws(material))
        return Case(_DAMAGED, flaws) if flaws else None

    def _ca_case(self, own: Material) -> Case:
        if own.has_key:
            return trust_case(own, own, self._context.now)
        key_file = self._key_meant_for(own)
        # Those who only trust the file need no key. So one beside it counts only if it is wrong.
        certified_keys = [certificate.key for certificate in own.chain]
        if key_file and key_file.key in (None, *certified_keys):
            key_file = None
        return trust_case(own, key_file, self._context.now)

    def _leaf_case(self, own: Material) -> Case:
        key_file: Material | None = own
        if not own.has_key:
            key_file = self._key_meant_for(own) or self._only_spare_key(own)
        trusts = [] if self._context.anchors else self._trusts_beside(own)
        case = handshake_case(own, key_file, trusts, self._context)
        other_names = [file.name for file in (key_file, *trusts) if file and file is not own]
        if other_names:
            case.notes.append(f"it was checked together with {', '.join(other_names)}")
        return case

    def _trusts_beside(self, own: Material) -> list[Material]:
        """Return the files of CAs against which a leaf is to be judged."""
        folder = self._folder_of(own)
        trusts = _trusts(folder)
        if self._leaf_count == 1 and not trusts:  # A pod's trust file may be in another volume.
            return _trusts(file for files in self._by_folder.values() for file in files)
        if _has_one_leaf(folder):
            return trusts
        # A folder of many leaves, as a control plane has, does not say whose CA is which. So a
        # leaf is held only against the CAs that it leads to.
        cas = [ca for trust in trusts for ca in trust.chain]
        path = set(chain_from(own.chain[0], [*own.chain, *cas]))
        return [trust for trust in trusts if not path.isdisjoint(trust.chain)]

    def _key_meant_for(self, own: Material) -> Material | None:
        """Return the key in the same folder that fits, or else the one with the file's name."""
        key_files = _key_files(self._folder_of(own))
        for key_file in key_files:
            if key_file.key == own.chain[0].key:
                return key_file
        stem = PurePath(own.name).stem
        for key_file in key_files:
            if PurePath(key_file.name).stem in (stem, f"{stem}-key"):
                return key_file
        return None

    def _only_spare_key(self, own: Material) -> Material | None:
        """Return the folder's only key with no certificate, if this is its only leaf."""
        folder = self._folder_of(own)
        certified_keys = {file.chain[0].key for file in folder if file.chain}
        spare = [file for file in _key_files(folder) if file.key not in certified_keys]
        if len(spare) == 1 and _has_one_leaf(folder):
            return spare[0]
        return None


def _key_files(folder: Iterable[Material]) -> list[Material]:
    return [file for file in folder if file.has_key and not file.chain]


def _has_leaf(file: Material) -> bool:
    return bool(file.chain) and not file.is_trust


def _has_one_leaf(folder: Iterable[Material]) -> bool:
    leaves = [file for file in folder if _has_leaf(file)]
    return len(leaves) == 1


def _trusts(files: Iterable[Material]) -> list[Material]:
    return [file for file in files if file.is_trust]


def _signature_flaws(checked: CheckedRequest) -> Iterator[Flaw]:
    if checked.signature_error is not None:
        cause = f"its signature {signature_fact(checked)}"
        yield Flaw(Code.NOT_LOADABLE, cause, "make the request again")
