"""What `pki` lends to the other packages. None of it is public."""

from k8scerts.pki._alternative_names import NO_NAMES, URI, labelled_names, other_name_kinds
from k8scerts.pki._certificate import (
    name_constraints,
    read_concatenated,
    unusable_signature,
    version_of,
    why_no_ca,
)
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
from k8scerts.pki._keys import read_bare_public_key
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
    limiting_cas,
    looks_self_signed,
    name_constraint_faults,
    taken_for_self_signed,
)
from k8scerts.pki.chains._openssl import differing_identifier, openssl_path, seems_issued_by
from k8scerts.pki.chains._paths import (
    chain_from,
    constraint_faults,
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
    decode_leniently,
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
