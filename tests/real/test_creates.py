from tools import replay

# Some releases before 1.34 store these, for they have an older Go or no strict decoding.
STORED_BY_OLDER_SERVERS = {
    *("csr-create-000", "csr-create-036", "decode-021", "decode-022", "decode-037"),
    *("trust-bundle-064", "trust-bundle-077", "trust-bundle-084", "trust-bundle-091"),
}


def test_the_server_gives_our_verdict_on_each_create_case(plane):
    server = replay.Server(plane.admin_kubeconfig)
    sent, different = replay.replay_creates(server, plane.release)
    assert sent > 250
    assert set(different) <= (STORED_BY_OLDER_SERVERS if plane.release.minor < 34 else set())


def test_a_users_certificate_logs_in_and_the_clusters_leaf_is_like_ours(plane, tmp_path):
    server = replay.Server(plane.admin_kubeconfig)
    assert replay.run_user_certificate(server, plane.admin_kubeconfig, tmp_path) == 0
