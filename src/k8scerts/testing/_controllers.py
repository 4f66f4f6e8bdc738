"""One pass of each certificate controller in kube-controller-manager.

The rules are in `approval`, `signing` and `cleanup`. This module only reads and writes for them.
"""

from collections.abc import Iterable

from k8scerts import approval, cleanup
from k8scerts.apiserver import Outcome
from k8scerts.apiserver._internal import ask
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest, Request, UserInfo
from k8scerts.signing import Signer
from k8scerts.testing._users import ADMIN
from k8scerts.testing.api._verbs import Api, Deletion


def run_approver(api: Api) -> tuple[Outcome[Request], ...]:
    """Approve the kubelet client CSRs that the authorizer allows, and return what was written."""
    authorizer = api.full_authorizer
    outcomes = []
    for csr in api.store.all(CertificateSigningRequest):
        reviews = approval.kubelet_client_reviews(csr)
        answers = {review: ask(authorizer, review).allowed for review in reviews}
        outcomes.append(approval.decide_kubelet_client(csr, answers=answers, now=api.now))

    written = [outcome for outcome in outcomes if outcome.changed]
    for outcome in written:
        api.update(outcome.request, outcome.subresource, ADMIN)
    return tuple(written)


def run_signers(
    api: Api, signers: Iterable[Signer], user: UserInfo
) -> tuple[Outcome[Request], ...]:
    """Show every request to each signer in turn, and return the outcomes that were written."""
    written = []
    for signer in signers:
        for request in _requests(api):
            outcome = signer.sign(request, now=api.now)
            if outcome.changed:
                api.update(outcome.request, outcome.subresource, user)
                written.append(outcome)
    return tuple(written)


def run_cleaners(api: Api) -> tuple[Request, ...]:
    """Delete the requests that are due for it, and return them."""
    deleted = []
    for request in _requests(api):
        if cleanup.is_garbage(request, now=api.now, release=api.release):
            deleted.append(api.delete(request, ADMIN, Deletion()))
    return tuple(deleted)


def _requests(api: Api) -> tuple[Request, ...]:
    return *api.store.all(CertificateSigningRequest), *api.store.all(PodCertificateRequest)
