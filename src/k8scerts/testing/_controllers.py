"""One pass of each controller in kube-controller-manager. Each gives what it wrote."""

from collections.abc import Iterable

from k8scerts import approval, cleanup
from k8scerts.apiserver import Outcome
from k8scerts.apiserver._internal import ask
from k8scerts.models import CertificateSigningRequest, PodCertificateRequest, Request, UserInfo
from k8scerts.signing import Signer
from k8scerts.testing._users import ADMIN
from k8scerts.testing.api._verbs import Api, Deletion


def run_approver(api: Api) -> tuple[Outcome[Request], ...]:
    authorizer, outcomes = api.full_authorizer, []
    for csr in api.store.all(CertificateSigningRequest):
        reviews = approval.kubelet_client_reviews(csr)
        answers = {review: ask(authorizer, review).allowed for review in reviews}
        outcomes.append(approval.decide_kubelet_client(csr, answers=answers, now=api.now))
    return _written(api, outcomes, ADMIN)


def run_signers(
    api: Api, signers: Iterable[Signer], user: UserInfo
) -> tuple[Outcome[Request], ...]:
    outcomes = (signer.sign(one, now=api.now) for signer in signers for one in _requests(api))
    return _written(api, outcomes, user)


def run_cleaners(api: Api) -> tuple[Request, ...]:
    garbage = (
        one for one in _requests(api) if cleanup.is_garbage(one, now=api.now, release=api.release)
    )
    return tuple(api.delete(one, ADMIN, Deletion()) for one in garbage)


def _requests(api: Api) -> tuple[Request, ...]:
    return *api.store.all(CertificateSigningRequest), *api.store.all(PodCertificateRequest)


def _written(
    api: Api, outcomes: Iterable[Outcome[Request]], user: UserInfo
) -> tuple[Outcome[Request], ...]:
    written = []
    for outcome in outcomes:
        if outcome.changed:
            api.update(outcome.request, outcome.subresource, user)
            written.append(outcome)
    return tuple(written)
