"""Check the SARIF and JUnit reports. Usage: check_schemas.py SARIF_SCHEMA.json JUNIT.xsd

The schemas belong to others, so they are not in this repository.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import jsonschema
import xmlschema
import yaml

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))
from tests.support.cases import load  # noqa: E402


def report(output: str, *files: object) -> str:
    command = [sys.executable, "-m", "k8scerts", "validate", "-o", output, *files]
    return subprocess.run(command, capture_output=True, text=True).stdout


def main(sarif_schema: str, junit_schema: str) -> None:
    sarif, junit = json.loads(Path(sarif_schema).read_bytes()), xmlschema.XMLSchema(junit_schema)
    with tempfile.TemporaryDirectory() as folder:
        cases = Path(folder, "all <the> cases.yaml")
        cases.write_text(yaml.safe_dump_all(c["object"] for c in load() if c["op"] == "create"))
        deploy = ROOT / "examples/deploy"
        for files in ([cases, "missing.yaml"], [deploy], [deploy / "rbac.yaml"]):
            checker = jsonschema.FormatChecker()
            jsonschema.validate(json.loads(report("sarif", *files)), sarif, format_checker=checker)
            junit.validate(report("junit", *files))
    print("both formats fit their schemas, for failing, clean and empty reports")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
