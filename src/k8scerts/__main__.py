import sys

from k8scerts.cli._main import program

sys.exit(program())
