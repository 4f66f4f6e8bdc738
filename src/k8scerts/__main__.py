import sys

from k8scerts.cli import main

sys.exit(main())
