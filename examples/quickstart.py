"""Take a request through create, approve and sign, with no cluster."""

from datetime import UTC, datetime

import k8scerts
from k8scerts import apiserver, approval, bundles, pki, requesting, signing, testing

now = datetime.now(UTC)
ca = testing.make_ca("quickstart-ca", now=now)

# Alice makes a key and asks for a client certificate that lasts a day.
key = requesting.generate_key()
request = requesting.build_csr(
    key,
    name="alice",
    signer_name="kubernetes.io/kube-apiserver-client",
    subject=pki.Name(common_name="alice", organizations=["developers"]),
    usages=["digital signature", "client auth"],
    expiration_seconds=86400,
)

# A manifest with a mistake in it gets the answer that kube-apiserver would give.
manifest = request.to_dict()
manifest["spec"]["usages"] = ["client-auth"]
for error in k8scerts.validate(k8scerts.from_dict(manifest)):
    print(f"refused:  {error}")

csr = apiserver.create(request, user=k8scerts.UserInfo(username="alice"), now=now)
print(f"created:  {csr.metadata.name} for {csr.subject} ({csr.state})")

decision = approval.approve(csr, now=now, message="Alice is on the team")
csr = apiserver.update(decision.request, csr, decision.subresource, now=now)
print(f"approved: {csr.metadata.name} ({csr.state})")

outcome = signing.builtin_signer(csr.spec.signer_name, ca).sign(csr, now=now)
csr = apiserver.update(outcome.request, csr, outcome.subresource, now=now)
print(f"signed:   {csr.metadata.name} ({csr.state})")

leaf, root = bundles.verify_chain(csr.chain, ca.anchor, now=now, usage="client auth")
print(f"issued:   {leaf.subject}, by {root}, until {leaf.not_after:%Y-%m-%d %H:%M} UTC\n")
print(leaf.pem, end="")
