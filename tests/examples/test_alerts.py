import json
import subprocess

import pytest

from tests.support.examples import EXAMPLES

pytestmark = pytest.mark.needs("promtool")

UP, GOES, FAILS = "0+0x40", "0+0x10 stale", "1+0x10 0+0x29"


def controller(job, instance="a", reports=UP, up="1+0x40"):
    labels = f'{{job="{job}",instance="{instance}"}}'
    return {f"k8scerts_oldest_pending_seconds{labels}": reports, f"up{labels}": up}


WELL = controller("approver")
CASES = {
    "all is well": (WELL | controller("signer") | {'up{job="other"}': FAILS}, None),
    "a pod is replaced": (WELL | controller("approver", "b", GOES, "1+0x10 stale"), None),
    "one of two jobs fails": (WELL | controller("signer", "b", GOES, FAILS), "SignerDown"),
    "one of two jobs goes": (WELL | controller("signer", "b", GOES, "1+0x10 stale"), "SignerDown"),
    "one of two replicas fails": (WELL | controller("approver", "b", GOES, FAILS), "SignerDown"),
    "there is none": ({'up{job="other"}': "1+0x40"}, "SignerDown"),
    "a request waits": (controller("signer", reports="0+60x40"), "RequestPending"),
    "a bundle is stuck": (
        WELL | {'k8scerts_rotation_problems{code="stuck-bundle"}': "1+0x40"},
        "RotationProblem",
    ),
    "a CA is due": (WELL | {'k8scerts_rotation_problems{code="ca-due"}': "1+0x40"}, None),
    "writes fail": (WELL | {'k8scerts_errors_total{cause="403"}': "0+9x40"}, "ControllerFailing"),
    "a role is wrong": (WELL | {"k8scerts_wasted_certificates": "2+0x40"}, "Wasted"),
    "one is wasted": (WELL | {"k8scerts_wasted_certificates": "1+0x40"}, None),
    "replicas race": (WELL | {'k8scerts_errors_total{cause="409"}': "0+9x40"}, None),
    "the CA ends": (
        WELL | {"k8scerts_ca_expiry_timestamp_seconds": "86400+0x40"},
        "AuthorityEnding",
    ),
    "no CA signs yet": (WELL | {"k8scerts_ca_expiry_timestamp_seconds": "0+0x40"}, None),
}


@pytest.mark.parametrize("case", CASES)
def test_each_alert_fires_when_it_should_and_no_other_does(tmp_path, case):
    series, alert = CASES[case]
    firing = [{"labels": f'{{alertname="Certificate{alert}"}}', "value": 1}] if alert else []
    check = {
        "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "75m",
        "exp_samples": firing,
    }
    test = {
        "interval": "2m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [check],
    }
    file = tmp_path / "case.yaml"
    file.write_text(json.dumps({"rule_files": [str(EXAMPLES / "alerts.yaml")], "tests": [test]}))
    done = subprocess.run(["promtool", "test", "rules", file], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
