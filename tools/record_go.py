"""Record which cases of tests/support/chains.py Go's crypto/tls accepts.

Usage: python tools/record_go.py GO, where GO is the go binary.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parent.parent
RECORDING = REPOSITORY / "tests" / "recordings" / "go_handshakes.json"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("go", metavar="GO", help="the go binary")
    arguments = parser.parse_args()

    sys.path.insert(0, str(REPOSITORY))
    from tests.support.chains import CASES, sound_server

    request = {
        "server": sound_server()._asdict(),
        "cases": {name: build()._asdict() for name, build in CASES.items()},
    }
    finished = subprocess.run(
        [arguments.go, "run", str(REPOSITORY / "tools" / "record_go.go")],
        input=json.dumps(request),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    recording = json.loads(finished.stdout)
    RECORDING.parent.mkdir(exist_ok=True)
    RECORDING.write_text(json.dumps(recording, indent=2) + "\n")
    verdicts = recording["accepts"].values()
    print(f"{recording['program']} accepts {sum(verdicts)} of {len(verdicts)} cases")


if __name__ == "__main__":
    main()
