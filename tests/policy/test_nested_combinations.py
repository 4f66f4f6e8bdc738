"""What holds for every way of nesting policies."""

import attrs
from hypothesis import example, given
from hypothesis import strategies as st

from k8scerts import approval, pki, testing
from k8scerts.policy import Abstention, AllOf, AnyOf, Refusal, Template, WithVeto
from k8scerts.policy._answers import Undecided
from tests.support.examples import WEB
from tests.support.objects import DAY, HOUR, NOW, answering, stored

HOSTS = ["a.example", "b.example"]
USAGES = ["digital signature", "server auth"]
CSR = stored(
    testing.make_csr(
        "", signer_name=WEB, dns_names=HOSTS, usages=USAGES, expiration_seconds=2 * 3600
    )
)
PCR = stored(testing.make_pcr())

TEMPLATES = st.builds(
    Template,
    usages=st.just(USAGES),
    alternative_names=st.sampled_from(
        [pki.AlternativeNames(dns_names=hosts) for hosts in (HOSTS, HOSTS[:1])]
    ),
    lifetime=st.sampled_from([DAY, HOUR]),
    rule=st.sampled_from(["", "of a document"]),
)
ANSWERS = TEMPLATES | st.sampled_from([Refusal("no"), Abstention()])


@attrs.frozen
class Leaf:
    answer: object
    needs_a_namespace: bool

    def build(self, knows_it):
        waits = self.needs_a_namespace and not knows_it
        return answering(Undecided() if waits else self.answer)


@attrs.frozen
class Branch:
    kind: type
    members: list

    def build(self, knows_it):
        return self.kind(*(member.build(knows_it) for member in self.members))


def branches(members):
    kinds = st.sampled_from([AllOf, AnyOf, WithVeto])
    return st.builds(Branch, kinds, st.lists(members, min_size=1, max_size=3))


TREES = st.recursive(st.builds(Leaf, ANSWERS, st.booleans()), branches, max_leaves=6)


@given(TREES)
def test_knowing_less_gives_the_same_answer_or_none_yet(tree):
    less, more = tree.build(knows_it=False), tree.build(knows_it=True)
    early, final = less.decide_pod(PCR), more.decide_pod(PCR)
    if isinstance(early, Template):
        assert early == final
    else:
        assert type(early) in (Undecided, type(final))


ENFORCED = Template(
    usages=USAGES, alternative_names=pki.AlternativeNames(dns_names=HOSTS), lifetime=DAY, rule="web"
)
SHORTER = attrs.evolve(ENFORCED, lifetime=HOUR, rule="")


@given(TREES)
@example(Branch(AllOf, [Leaf(ENFORCED, False), Leaf(SHORTER, False)]))
def test_an_approval_says_nothing_beyond_only_if_the_tree_gives_it_all(tree):
    outcome = approval.PolicyApprover(WEB, tree.build(knows_it=True)).decide(CSR, now=NOW)
    if isinstance(outcome, approval.Approved) and "nothing beyond" in outcome.message:
        assert can_give_all(tree)


def can_give_all(tree):
    if isinstance(tree, Leaf):
        if not isinstance(template := tree.answer, Template):
            return False
        return (list(template.alternative_names.dns_names), template.lifetime) == (HOSTS, DAY)
    members = tree.members[:1] if tree.kind is WithVeto else tree.members
    return (any if tree.kind is AnyOf else all)(map(can_give_all, members))
