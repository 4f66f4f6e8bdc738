"""The loop of a controller: login, list and watch, retries, replicas, probes and metrics.

Start with `CSRController` or `PodController`, and pass it to `run`. To run one inside your own
asyncio program or in a test, use `Loop`. The rules about certificates are all in other packages.

This package needs the extra: `pip install 'path/to/k8scerts[controller]'`.
"""

try:
    from k8scerts.controller._csr import CSRController
    from k8scerts.controller._loop import Loop
    from k8scerts.controller._pod import PodController
    from k8scerts.controller._program import parser, run
    from k8scerts.controller._protocols import Controller, Store
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"k8scerts.controller needs {error.name}, which comes with an extra: "
        "pip install 'path/to/k8scerts[controller]'",
        name=error.name,
    ) from None

__all__ = ["CSRController", "Controller", "Loop", "PodController", "Store", "parser", "run"]
