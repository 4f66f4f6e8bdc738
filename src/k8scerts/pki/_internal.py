"""What `pki` lends to the other packages. None of it is public."""

from k8scerts.pki._alternative_names import NO_NAMES, URI, labelled_names, other_name_kinds
from k8scerts.pki._certificate import read_run, unusable_signature, why_no_ca
from k8scerts.pki._extensions import (
    ALTERNATIVE_NAMES,
    AUTHORITY_KEY_ID,
    BASIC_CONSTRAINTS,
    EXTENDED_KEY_USAGE,
    KEY_USAGE,
    KEY_USAGES,
    NAME_CONSTRAINTS,
    PURPOSES,
    interpret,
)
from k8scerts.pki._name import encode_name, labelled_attributes
from k8scerts.pki._signatures import OVER_SHA256, algorithms_for, default_for
from k8scerts.pki.building._certificates import (
    Content,
    authority_key_id,
    ca_content,
    certificate_body,
    leaf_content,
    signed_request,
    subject_key_id,
    with_signature,
)
from k8scerts.pki.chains._limits import (
    are_mistaken_for_each_other,
    chain_faults,
    is_same_name,
    leaf_faults,
    limiting,
    looks_self_signed,
    taken_for_self_signed,
)
from k8scerts.pki.chains._paths import (
    chain_from,
    dead_constraints,
    is_root,
    issuer_faults,
    leaf_first,
    strict_faults,
    strict_leaf_faults,
    verified_path,
    weak_signatures,
)
from k8scerts.pki.crypto._hashes import digest
from k8scerts.pki.crypto._mldsa import generate_mldsa_key
from k8scerts.pki.reading import _der as der
from k8scerts.pki.reading import _pem as pem
from k8scerts.pki.reading._email import is_mail_address, is_smtp_mailbox
from k8scerts.pki.reading._hosts import (
    IPAddress,
    is_host_name,
    parse_ip,
    parse_lenient_ip,
    unmapped,
)
from k8scerts.pki.reading._pem import unbase64
from k8scerts.pki.reading._uri import parse_uri
from k8scerts.pki.recognizing._diagnosis import (
    damaged_blocks,
    decoded_anyhow,
    leftovers,
    why_no_block,
    why_not_base64,
)
from k8scerts.pki.recognizing._entries import entry, read_block, read_blocks
from k8scerts.pki.recognizing._forms import (
    CONTAINERS_AND_KEYS,
    DER_START,
    UNPACK,
    Form,
    form_of,
    trust_settings,
)
from k8scerts.pki.recognizing._loading import (
    LimitedTrustError,
    certificates_of,
    describe_part,
    each_source,
    holds_certificates,
)
from k8scerts.pki.recognizing._parts import sound_parts, split_parts
from k8scerts.pki.recognizing._pkcs12 import open_pkcs12
from k8scerts.pki.recognizing._private_keys import key_of_part, load_identity, private_key_pem

__all__ = [
    "ALTERNATIVE_NAMES",
    "AUTHORITY_KEY_ID",
    "BASIC_CONSTRAINTS",
    "CONTAINERS_AND_KEYS",
    "DER_START",
    "EXTENDED_KEY_USAGE",
    "KEY_USAGE",
    "KEY_USAGES",
    "NAME_CONSTRAINTS",
    "NO_NAMES",
    "OVER_SHA256",
    "PURPOSES",
    "UNPACK",
    "URI",
    "Content",
    "Form",
    "IPAddress",
    "LimitedTrustError",
    "algorithms_for",
    "are_mistaken_for_each_other",
    "authority_key_id",
    "ca_content",
    "certificate_body",
    "certificates_of",
    "chain_faults",
    "chain_from",
    "damaged_blocks",
    "dead_constraints",
    "decoded_anyhow",
    "default_for",
    "der",
    "describe_part",
    "digest",
    "each_source",
    "encode_name",
    "entry",
    "form_of",
    "generate_mldsa_key",
    "holds_certificates",
    "interpret",
    "is_host_name",
    "is_mail_address",
    "is_root",
    "is_same_name",
    "is_smtp_mailbox",
    "issuer_faults",
    "key_of_part",
    "labelled_attributes",
    "labelled_names",
    "leaf_content",
    "leaf_faults",
    "leaf_first",
    "leftovers",
    "limiting",
    "load_identity",
    "looks_self_signed",
    "open_pkcs12",
    "other_name_kinds",
    "parse_ip",
    "parse_lenient_ip",
    "parse_uri",
    "pem",
    "private_key_pem",
    "read_block",
    "read_blocks",
    "read_run",
    "signed_request",
    "sound_parts",
    "split_parts",
    "strict_faults",
    "strict_leaf_faults",
    "subject_key_id",
    "taken_for_self_signed",
    "trust_settings",
    "unbase64",
    "unmapped",
    "unusable_signature",
    "verified_path",
    "weak_signatures",
    "why_no_block",
    "why_no_ca",
    "why_not_base64",
    "with_signature",
]
