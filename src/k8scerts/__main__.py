import sys

from k8scerts.cli._internal import program

sys.exit(program())
