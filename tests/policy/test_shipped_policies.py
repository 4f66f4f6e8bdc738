from ipaddress import ip_network

import attrs
import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from k8scerts import SignerName, SigningError, errors, pki, policy, signing, testing
from k8scerts.policy import BuiltinPolicy
from k8scerts.signing import AllowList, Refusal, ServiceDNSPolicy, SpiffePolicy, Template
from tests.support.objects import DAY, IS_CA, NOW, change, csr_for, key_of, pod, stored

POLICY = AllowList(
    subjects=[pki.Name(common_name="*", organizations=["dev"]), pki.Name(common_name="*.corp")],
    dns_names=["*.corp.example", "**.svc"],
    wildcard_dns_names=["*.apps.example"],
    uris=["spiffe://corp.example/ns/*/sa/web", "https://*.corp.example/**"],
    email_addresses=["*@corp.example"],
    ip_networks=["10.0.0.0/8"],
    usages=["digital signature", "client auth"],
    max_lifetime=DAY,
)


@pytest.mark.parametrize(
    ("kind", "name", "allowed"),
    [
        ("dns_names", "Web.CORP.example", True),
        ("dns_names", "a.b.svc", True),
        ("dns_names", "*.apps.example", True),
        *[
            ("dns_names", name, False)
            for name in (
                "corp.example",
                "evilcorp.example",
                "a.b.corp.example",
                "a.corp.example.evil",
                "a.corp.example\n",
                "a\0.corp.example",
                ".corp.example",
                "*.corp.example",
                "a.apps.example",
                "-a.corp.example",
                "a_b.corp.example",
                "a" * 64 + ".corp.example",
                "a." * 130 + "svc",
            )
        ],
        ("uris", "spiffe://corp.example/ns/a.b/sa/web", True),
        ("uris", "https://a.corp.example/x/y", True),
        *[
            ("uris", uri, False)
            for uri in (
                "spiffe://corp.example/ns/a/b/sa/web",
                "spiffe://corp.example/ns/../sa/web",
                "spiffe://corp.example/ns/a%2fb/sa/web",
                "https://evil/.corp.example/x",
                "https://a.corp.example@evil/x",
                "https://a.corp.example/x?y",
            )
        ],
        ("email_addresses", "a.b@corp.example", True),
        ("email_addresses", "a@evil@corp.example", False),
        ("ip_addresses", "::ffff:10.1.2.3", True),
        ("ip_addresses", "11.0.0.1", False),
        ("ip_addresses", "::a00:1", False),
        ("organizations", "dev", True),
        ("organizations", "system:masters", False),
    ],
)
def test_wildcards_match_whole_labels(kind, name, allowed):
    answer = POLICY.decide_csr(testing.make_csr(**{kind: [name]}))
    assert isinstance(answer, Template if allowed else Refusal)


def test_a_subject_must_fit_one_pattern_as_a_whole():
    assert isinstance(POLICY.decide_csr(testing.make_csr("a.corp")), Template)
    assert isinstance(POLICY.decide_csr(testing.make_csr("a.corp", organizations=["dev"])), Refusal)
    assert isinstance(POLICY.decide_csr(testing.make_csr("system:admin")), Refusal)


def test_a_refusal_gives_every_reason():
    other = x509.SubjectAlternativeName([x509.RegisteredID(x509.ObjectIdentifier("1.2"))]), False
    csr = csr_for("CN=a,CN=b,OU=x", IS_CA, other, usages=["crl sign"], key=key_of("RSA1024"))
    assert POLICY.decide_csr(change(csr, "spec", expiration_seconds=86401)).reasons == (
        'the subject\'s OU "x" is not allowed',
        'the subject\'s further CN "b" is not allowed',
        "an alternative name of the kind registeredID is not allowed",
        "a CA certificate is not allowed",
        'the usage "crl sign" is not allowed',
        'one of the usages "client auth" is needed',
        "the key is RSA 1024, and must have at least 2048 bits",
        "a life of 1d1s is over the limit of 1d",
    )


def test_keys_can_be_limited_by_kind_and_size():
    only_rsa = attrs.evolve(POLICY, key_algorithms=["RSA"])
    assert "must be one of" in str(only_rsa.decide_csr(testing.make_csr()))
    small = testing.make_csr(key=ec.generate_private_key(ec.SECP224R1()))
    assert "at least 256 bits" in str(POLICY.decide_csr(small))


def test_an_empty_list_allows_nothing():
    assert len(AllowList().decide_csr(testing.make_csr(dns_names=["a"])).reasons) == 4
    assert POLICY.decide_csr(testing.make_csr("")).reasons == ("the request names nobody",)


@pytest.mark.parametrize(
    "options",
    [
        {"dns_names": ["web-**.example"]},
        {"dns_names": "*.example"},
        {"dns_names": ["**.a.**"]},
        {"uris": ["*://a"]},
        {"email_addresses": ["*"]},
        {"ip_networks": ["10.0.0.1/8"]},
        {"usages": ["client-auth"]},
        {"usages": ["digital signature"]},
        {"ip_networks": ip_network("fd00::/8")},
        {"subjects": ["CN=a"]},
    ],
)
def test_a_malformed_list_is_refused_when_it_is_made(options):
    with pytest.raises(errors.ArgumentError):
        AllowList(**options)


@pytest.mark.parametrize("version", ["v1", "v1beta1", "v1alpha1"])
def test_spiffe_issues_a_valid_svid_in_any_version(ca, version):
    pcr = stored(testing.make_pcr(namespace="shop", pkix=version != "v1").to_version(version))
    outcome = signing.Signer("example.com/mesh", SpiffePolicy("corp.example"), ca).sign(
        pcr, now=NOW
    )
    leaf = outcome.chain[0].to_cryptography()
    names, usage, purposes, constraints = map(
        leaf.extensions.get_extension_for_class,
        (x509.SubjectAlternativeName, x509.KeyUsage, x509.ExtendedKeyUsage, x509.BasicConstraints),
    )
    assert [name.value for name in names.value] == ["spiffe://corp.example/ns/shop/sa/web"]
    assert (len(leaf.subject), names.critical, constraints.value.ca) == (0, True, False)
    assert (usage.critical, usage.value) == (True, x509.KeyUsage(True, *[False] * 8))
    assert set(purposes.value) == {x509.OID_SERVER_AUTH, x509.OID_CLIENT_AUTH}
    assert outcome.request.api_version == pcr.api_version


@pytest.mark.parametrize("name", ["", "Corp", "spiffe://corp", "a:1", "a..b", "a\n", "a" * 256])
def test_a_malformed_trust_domain_is_refused(name):
    with pytest.raises(errors.ArgumentError):
        SpiffePolicy(name)


def test_a_pod_is_named_after_the_services_that_select_it():
    def service(name, namespace=None, **spec):
        return {"metadata": {"name": name, "namespace": namespace}, "spec": spec}

    ours = {"app": "web"}
    services = [
        service("web", selector=ours),
        service("far", "other", selector=ours),
        service("alias", selector=ours, type="ExternalName"),
        service("manual", selector={}),
        service("db", selector={"app": "db"}),
    ]
    pods = [pod(labels=ours), pod(name="lone")]
    policy = ServiceDNSPolicy.from_manifests(
        pods, [{"kind": "ServiceList", "items": services}], cluster_domain="cluster.local"
    )
    names = policy.decide_pod(testing.make_pcr()).alternative_names
    assert names.dns_names == ("web.default.svc", "web.default.svc.cluster.local")
    assert policy.decide_pod(testing.make_pcr(pod_name="lone")).code == "NoService"
    with pytest.raises(SigningError, match="not known yet"):
        policy.decide_pod(testing.make_pcr(pod_name="new"))


@pytest.mark.parametrize(
    ("policy", "telling"),
    [
        (POLICY, "10.0.0.0/8"),
        (SpiffePolicy("corp.example"), "spiffe://corp.example/ns/"),
        (ServiceDNSPolicy({}), "<service>.<namespace>.svc"),
        (
            BuiltinPolicy(SignerName.KUBELET_SERVING),
            "DNS names, IP addresses (at least one)",
        ),
        (BuiltinPolicy(SignerName.KUBELET_CLIENT), "names: none"),
    ],
)
def test_every_policy_describes_itself_under_six_headings(policy, telling):
    description = policy.describe()
    assert len(list(filter(None, attrs.astuple(description)))) == 6
    assert telling in description.extensions


@pytest.mark.parametrize(
    "head", [{"kind": "ReplicationController"}, {"kind": "Service", "apiVersion": "a.example/v1"}]
)
def test_only_a_service_gives_a_service_name(head):
    other = head | {"metadata": {"name": "kubernetes"}, "spec": {"selector": {"app": "web"}}}
    policy = ServiceDNSPolicy.from_manifests([pod(labels={"app": "web"})], [other])
    assert policy.services == {"web-0-uid": ()}


@pytest.mark.parametrize(
    ("pattern", "name", "allowed"),
    [
        ("**.corp.example", "a.b.corp.example", True),
        ("**.corp.example", "system:node:n1.corp.example", False),
        ("**.corp.example", "admin@a.corp.example", False),
        ("*.corp.example", "a b.corp.example", False),
        ("*.corp.example", "\u0430.corp.example", False),
        ("**@corp.example", "a.b@corp.example", True),
        ("**@corp.example", "system:node:a@corp.example", False),
        ("system:node:**", "system:node:a.b", True),
        ("*", "Jos\u00e9 Silva", True),
        ("*", "admin ", False),
    ],
)
def test_a_subject_pattern_fits_only_what_it_reads_as(pattern, name, allowed):
    policy = attrs.evolve(POLICY, subjects=[pki.Name(common_name=pattern)])
    assert isinstance(policy.decide_csr(testing.make_csr(name)), Template if allowed else Refusal)


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"dns_names": [".corp.example"]}, "below a domain"),
        ({"dns_names": ["corp.example."]}, "final dot"),
        ({"dns_names": ["b\u00fccher.example"]}, "xn--"),
        ({"dns_names": ["*.{namespace}.svc"]}, "variables"),
        ({"dns_names": [r"^[\w-]+\.corp\.example$"]}, "regular expression"),
        ({"dns_names": ["10.0.0.0/8"]}, "IP networks"),
        ({"dns_names": ["a.example, b.example"]}, "item of its own"),
        ({"dns_names": ["https://corp.example"]}, "write it like"),
        ({"wildcard_dns_names": ["**.corp.example"]}, "to the letter"),
        ({"uris": ["corp.example/*"]}, "write it like"),
        ({"uris": ["spiffe://corp.example/ns/{namespace}"]}, "variables"),
        ({"email_addresses": ["*@.corp.example"]}, "below a domain"),
        ({"email_addresses": ["@corp.example"]}, "write it like"),
        ({"subjects": [pki.Name(common_name="{username}")]}, "variables"),
        ({"ip_networks": ["::ffff:10.0.0.0/104"]}, "write 10.0.0.0/8"),
    ],
)
def test_a_pattern_that_can_match_nothing_is_warned_of(options, fix):
    with pytest.warns(UserWarning, match=f"can match no .*{fix}"):
        AllowList(**options)


def test_a_service_whose_name_has_several_labels_is_refused():
    pcr = testing.make_pcr()
    answer = policy.ServiceDNSPolicy({pcr.spec.pod_uid: ["kubernetes.default"]}).decide_pod(pcr)
    assert "cannot be the name of a service" in str(answer)
