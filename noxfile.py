"""Plain `nox` runs the checks that need only Python and pip. `nox -l` lists the rest."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import nox

nox.needs_version = ">=2026.10.20"
# The longest come first, so that `-j` fits the others in beside them.
nox.options.sessions = ["tests", "older_client", "types", "docs", "package", "lint"]

ROOT = Path(__file__).parent.resolve()
PROJECT = nox.project.load_toml(ROOT / "pyproject.toml")
DEPENDENCIES = PROJECT["project"]["dependencies"]
REAL_RELEASE = "1.34"  # the newest Kubernetes that conda-forge has
# Many tests wait for a process or a watch, so there are more workers than cores.
PYTEST = ("pytest", f"--numprocesses={(os.cpu_count() or 1) + 1}", "--dist=worksteal")
# pip would spend longer on compiling modules that nothing imports than on installing them.
COMPILE_ON_IMPORT = {"PYTHONDONTWRITEBYTECODE": None}


def group(*names: str) -> tuple[str, ...]:
    return nox.project.dependency_groups(PROJECT, *names)


@nox.session(allow_parallel=True)
def lint(session: nox.Session) -> None:
    """Check and format-check all code with ruff, and hold the layers and the doors."""
    session.install("--no-compile", *group("lint"))
    session.run("lint-imports", "--no-cache", "--no-logo", env={"PYTHONPATH": "src"})
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session(allow_parallel=True)
def types(session: nox.Session) -> None:
    """Run strict mypy on the source, the public types and the manual's programs."""
    session.install("--no-compile", *DEPENDENCIES, *group("types", "clients"))
    programs = session.create_tmp()
    session.run("python", "-m", "tests.support.manual", programs)
    session.run("mypy", "src", "tests/typing", programs)


@nox.session(allow_parallel=True)
def tests(session: nox.Session) -> None:
    """Run the tests on the installed package."""
    session.install("--no-compile", ".[controller]", *group("test", "clients"))
    session.run(*PYTEST, *session.posargs, env=COMPILE_ON_IMPORT)


@nox.session(allow_parallel=True)
def older_client(session: nox.Session) -> None:
    """Test the official client on its last release before pydantic, beside the extra."""
    session.install("--no-compile", ".[controller]", *group("runner"), "kubernetes==35.*")
    examples = "tests/examples/test_connection.py", "tests/examples/test_user_certificate.py"
    session.run("pytest", "tests/clients/test_official.py", *examples, env=COMPILE_ON_IMPORT)


@nox.session(allow_parallel=True)
def package(session: nox.Session) -> None:
    """Install from a wheel, then from a git URL, and use each outside the checkout."""
    with session.chdir(session.create_tmp()):
        shutil.rmtree("dist", ignore_errors=True)
        session.run("python", "-m", "pip", "wheel", "-q", "--no-deps", "-w", "dist", str(ROOT))
        sources = [str(wheel) for wheel in Path("dist").glob("*.whl")]
        if (ROOT / ".git").exists() and shutil.which("git"):
            sources.append(f"git+{ROOT.as_uri()}")
        for source in sources:
            session.run("python", "-m", "pip", "uninstall", "-qy", "k8scerts", silent=True)
            session.install(source)
            session.run("python", str(ROOT / "examples/quickstart.py"), silent=True)
            session.run("k8scerts", "validate", "--strict", str(ROOT / "examples/deploy"))
            broken = str(ROOT / "examples/broken.yaml")
            session.run(
                "python", "-m", "k8scerts", "validate", broken, success_codes=[1], silent=True
            )


@nox.session(allow_parallel=True)
def docs(session: nox.Session) -> None:
    """Build the manual, with a reference from the docstrings, into site/."""
    session.install("--no-compile", ".[controller]", *group("docs"))
    session.run("mkdocs", "build", "--strict")


def installed_pythons() -> list[str]:
    """Those on PATH that run: a pyenv shim may be there with no interpreter behind it."""
    names = (f"python3.{minor}" for minor in range(11, 20))
    return [
        name.removeprefix("python")
        for name in names
        if shutil.which(name) and not subprocess.run([name, "-V"], capture_output=True).returncode
    ]


@nox.session(python=installed_pythons())
def pythons(session: nox.Session) -> None:
    """Run the tests on each installed Python from 3.11 up."""
    tests(session)


@nox.session
def lowest(session: nox.Session) -> None:
    """Run the tests on the lowest allowed version of each dependency."""
    bounds = [*DEPENDENCIES, *PROJECT["project"]["optional-dependencies"]["controller"]]
    pins = [bound.replace(">=", "==") for bound in bounds]
    session.install(".", *pins, *group("test"))
    session.run(*PYTEST, *session.posargs)


@nox.session
def bench(session: nox.Session) -> None:
    """Time the library beside bare cryptography, and the command beside kubernetes-validate."""
    session.install(".[controller]", *group("bench"))
    session.run("python", "tools/bench.py", *session.posargs)


@nox.session
@nox.parametrize("reader", ["pem", "der", "email"])
def fuzz(session: nox.Session, reader: str) -> None:
    """Fuzz a reader with atheris, for ten minutes unless other options follow `--`."""
    session.install(".", *group("fuzz"))
    corpus = str(session.cache_dir / f"corpus-{reader}")
    options = session.posargs or ["-max_total_time=600"]
    session.run("python", "tools/fuzz.py", reader, corpus, *options)


@nox.session
def schemas(session: nox.Session) -> None:
    """Check the reports against their schemas: `-- SARIF_SCHEMA.json JUNIT.xsd`."""
    session.install(".", *group("schemas"))
    session.run("python", "tools/check_schemas.py", *session.posargs)


@nox.session
def real(session: nox.Session) -> None:
    """Test on a real Kubernetes and Vault. `-- 1.33` picks a release; pytest gets the rest."""
    release, options = REAL_RELEASE, session.posargs
    if options and re.fullmatch(r"[\d.]+", options[0]):
        release, *options = options
    if not shutil.which("micromamba"):
        session.error(
            "this installs Kubernetes and Vault with micromamba, which is not on PATH; install it "
            "as https://mamba.readthedocs.io says, for example with `brew install micromamba`"
        )
    programs = Path(session.create_tmp(), "programs").absolute()
    packages = f"kubernetes-server={release}", f"kubernetes-client={release}", "etcd", "vault"
    channel = "--override-channels", "--channel=conda-forge"
    session.run("micromamba", "create", "-qy", "-p", programs, *channel, *packages, external=True)
    session.install("--no-compile", ".[controller]", *group("real"))
    path = {"PATH": f"{programs / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    # The tests of a file share a control plane.
    session.run(*PYTEST, "--dist=loadfile", "tests/real", *options, env=COMPILE_ON_IMPORT | path)


@nox.session
def real_server(session: nox.Session) -> None:
    """Compare with a cluster that you can throw away: `-- KUBECONFIG`."""
    if len(session.posargs) != 1:
        session.error("name the kubeconfig of a disposable cluster: nox -s real_server -- FILE")
    session.install(".", *group("clients"))
    session.run("python", "tools/replay.py", str(Path(session.invoked_from, session.posargs[0])))
