"""For a class that was written for `control_loop.run`. A new one uses `k8scerts.controller`."""

import argparse
import os
from contextlib import suppress
from datetime import UTC, datetime

import k8scerts.controller
from k8scerts.controller import Controller, parser

__all__ = ["Controller", "now", "parser", "run"]


def now() -> datetime:
    return datetime.now(UTC)


def run(controller: Controller, options: argparse.Namespace) -> None:
    # Such a class may call the official client, and expects it to be logged in.
    with suppress(ModuleNotFoundError):
        from kubernetes import config

        with suppress(config.ConfigException):
            config.load_incluster_config()
        with suppress(config.ConfigException):
            config.load_kube_config(os.getenv("KUBECONFIG") or None)
    k8scerts.controller.run(controller, options)
