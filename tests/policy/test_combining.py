import attrs
import pytest

from k8scerts import ArgumentError, approval, pki, policy, signing, testing
from k8scerts.policy import (
    Abstention,
    AllOf,
    AllowList,
    AnyOf,
    Refusal,
    SpiffePolicy,
    Template,
    WithVeto,
)
from k8scerts.policy._answers import Undecided
from tests.support.objects import DAY, HOUR, NOW, answering, approved, stored

CLIENT = ["digital signature", "client auth"]
CSR, PCR = stored(testing.make_csr(expiration_seconds=7200)), stored(testing.make_pcr())
ALICE_ONLY = Template(subject=pki.Name(common_name="alice"), usages=CLIENT, lifetime=DAY)
YES, NO, NEVER = map(answering, (ALICE_ONLY, Refusal("no"), Refusal("never")))
SILENT = answering(Abstention("not mine"))


@pytest.mark.parametrize(
    ("combined", "answer"),
    [
        (AnyOf(SILENT, NO, YES), ALICE_ONLY),
        (AnyOf(NO, SILENT, NEVER), Refusal(["no", "never"])),
        (AnyOf(SILENT), Abstention("no policy has an opinion on it")),
        (AllOf(YES, AnyOf(NO, YES)), ALICE_ONLY),
        (AllOf(YES, SILENT), Abstention("not mine")),
        (AllOf(SILENT, NO, YES), Refusal("no")),
        (WithVeto(YES, SILENT), ALICE_ONLY),
        (WithVeto(YES, SILENT, NO), Refusal("no")),
        (WithVeto(SILENT, YES), Abstention("not mine")),
    ],
)
def test_members_are_combined_for_both_kinds(combined, answer):
    assert combined.decide_csr(CSR) == combined.decide_pod(PCR) == answer


@pytest.mark.parametrize("nested", [AllOf, AnyOf, WithVeto])
def test_a_veto_that_waits_holds_behind_a_member_that_abstains(nested):
    waits = Undecided("not yet")
    assert WithVeto(YES, nested(SILENT, answering(waits))).decide_pod(PCR) == waits


def test_a_policy_for_csrs_never_decides_on_a_pod():
    assert isinstance(AllOf(AllowList()).decide_pod(PCR), Abstention)
    assert isinstance(AnyOf(SpiffePolicy("corp.example")).decide_csr(CSR), Abstention)


def both(**changes):
    return AllOf(YES, answering(attrs.evolve(ALICE_ONLY, **changes))).decide_csr(CSR)


def test_all_of_gives_only_what_every_member_gives():
    wider = {
        "subject": pki.Name(common_name="alice", organizations=["admins"]),
        "usages": [*CLIENT, "server auth"],
    }
    assert both(**wider, lifetime=HOUR) == attrs.evolve(ALICE_ONLY, lifetime=HOUR)
    assert "no purpose" in str(both(usages=["digital signature", "server auth"]))
    assert "no name" in str(both(subject=pki.Name(common_name="bob")))


def test_all_of_gives_an_extension_only_if_every_member_does():
    note, limit = (
        pki.Extension("2.999.1", b"\5\0"),
        pki.Extension("2.999.2", b"\5\0", critical=True),
    )
    assert both(extensions=[note]) == ALICE_ONLY
    assert "critical" in str(both(extensions=[limit]))
    noted = answering(attrs.evolve(ALICE_ONLY, extensions=[note]))
    assert AllOf(noted, noted).decide_csr(CSR).extensions == (note,)


def test_an_approver_goes_on_to_the_member_whose_template_holds():
    short = answering(attrs.evolve(ALICE_ONLY, lifetime=HOUR))
    approver = approval.PolicyApprover(CSR.spec.signer_name, AnyOf(short, YES))
    assert isinstance(approver.decide(CSR, now=NOW), approval.Approved)


def test_an_abstention_leaves_the_request_as_it_is(ca):
    outcomes = [
        approval.PolicyApprover(CSR.spec.signer_name, SILENT).decide(CSR, now=NOW),
        signing.Signer(CSR.spec.signer_name, SILENT, ca).sign(approved(), now=NOW),
        signing.Signer(PCR.spec.signer_name, SILENT, ca).sign(PCR, now=NOW),
    ]
    assert {(o.changed, o.reason, o.message) for o in outcomes} == {
        (False, "PolicyAbstained", "not mine")
    }


@pytest.mark.parametrize("members", [[], [[YES]], [AllowList]])
def test_a_combination_needs_policies(members):
    with pytest.raises(ArgumentError):
        AllOf(*members)


def test_members_that_give_one_extension_different_values_refuse():
    members = (
        answering(
            policy.Template(
                subject=pki.Name(common_name="a"),
                usages=["client auth"],
                extensions=[pki.Extension("2.999.1", value)],
            )
        )
        for value in (b"\5\0", b"\4\0")
    )
    assert "different values" in str(policy.AllOf(*members).decide_csr(testing.make_csr()))
