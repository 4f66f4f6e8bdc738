"""The logger of every controller."""

import logging

log = logging.getLogger("k8scerts.controller")
