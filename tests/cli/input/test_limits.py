import functools
import io
import json
import os

import pytest
import yaml

from k8scerts import cli, testing
from k8scerts._documents import LimitError, _tree, documents
from k8scerts._documents import _encodings as _text
from tests.support.objects import change

LARGEST = 256 * 1024 * 1024


def test_a_file_over_the_limit_is_refused_by_name_or_on_standard_input(shell):
    path = shell.folder / shell.write("big.yaml", "")
    os.truncate(path, LARGEST + 1)
    with path.open("rb") as file:
        code, problems, _ = shell.check("big.yaml", "-", stdin=file, input=None)
    assert (code, ["256 MiB" in problem["cause"] for problem in problems]) == (2, [True, True])


@pytest.mark.parametrize("opening", ["a: ", '{"a": '])
def test_nesting_may_be_100_deep_and_no_more(shell, opening):
    def nested(depth):
        return opening + "[" * (depth - 1) + "]" * (depth - 1) + "}" * opening.count("{")

    assert shell.problems(nested(100)) == []
    for depth in (101, 1_000_000):
        assert "nested deeper" in shell.problems(nested(depth))[0]["cause"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
            "aliases",
        ),
        ("a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(200)), "nested"),
        (f"a: &a {'x' * 1_000_000}\nb: [{'*a, ' * 1000}]\n", "aliases"),
    ],
    ids=["doubling", "deepening", "a long string"],
)
def test_aliases_cannot_get_around_the_limits(shell, text, cause):
    (problem,) = shell.problems(text)
    assert cause in problem["cause"]


def test_a_thousand_objects_and_huge_numbers_are_within_them(shell):
    csr = shell.encode(testing.make_csr())
    huge = csr + b"  expirationSeconds: " + b"9" * 100_000 + b"\n"
    code, _, totals = shell.check(shell.write("in.yaml", *[csr] * 1000, huge))
    assert (code, totals["checked"], totals["errors"]) == (1, 1001, 1)


def test_items_that_cannot_be_objects_count_toward_their_list(monkeypatch):
    monkeypatch.setattr(_tree, "MOST_VALUES", 100)
    with pytest.raises(LimitError):
        list(documents(io.BytesIO(b"kind: List\nitems:\n" + b"- {}\n" * 200)))


def test_one_object_may_have_a_million_values_and_no_more(shell):
    (problem,) = shell.problems("a: [" + "1," * 1_000_001 + "]")
    assert "1,000,000 values" in problem["cause"]


@pytest.mark.parametrize(
    "dump",
    [
        functools.partial(yaml.safe_dump, sort_keys=True),
        functools.partial(json.dumps, sort_keys=True),
    ],
)
def test_the_items_of_a_list_are_handed_over_one_by_one(monkeypatch, dump):
    monkeypatch.setattr(_tree, "MOST_VALUES", 100)
    monkeypatch.setattr(_text, "BLOCK", 50)
    items = [{"metadata": {"name": f"n{number}"}} for number in range(200)]
    text = dump({"apiVersion": "v1", "items": items, "kind": "PodList"}).replace(
        ', "kind"', ',\n"kind"'
    )
    *found, envelope = (document.value for document in documents(io.BytesIO(text.encode())))
    assert found == [item | {"apiVersion": "v1", "kind": "Pod"} for item in items]
    assert envelope["items"] == []


def test_an_object_with_endless_faults_gets_a_bounded_report(shell):
    problems = shell.problems(change(testing.make_csr(), "spec", usages=["any"] * 30_000))
    assert len(problems) < 11_000
    assert any("not checked" in problem["cause"] for problem in problems)


def test_a_report_that_is_cut_short_by_repeats_or_unknown_fields_says_so(shell):
    csr = shell.encode(testing.make_csr()).decode()
    for more in (
        "  usages: [client auth]\n" * 10_001,
        "".join(f"k{n}: 1\n" for n in range(10_001)),
    ):
        problems = shell.problems(csr + more)
        assert len(problems) == 10_000
        assert sum("not checked" in problem["cause"] for problem in problems) == 1


def test_the_report_ends_at_its_limit_and_says_so(shell, monkeypatch, capsys):
    monkeypatch.setattr("k8scerts.cli._validate._MOST_PROBLEMS", 3)
    files = [
        shell.write(name, *[change(testing.make_csr(), "spec", usages=[])] * 5) for name in "ab"
    ]
    assert cli.main(["validate", "-ojson", *(str(shell.folder / name) for name in files)]) == 2
    *errors, last = json.loads(capsys.readouterr().out)["problems"]
    assert (len(errors), "the rest is not checked" in last["cause"]) == (3, True)


@pytest.mark.parametrize("form", ["a: {}\n", '{{"a": "{}"}}'])
def test_a_value_may_have_32_mib_and_no_more(form):
    def read(size):
        return list(documents(io.BytesIO(form.format("x" * size).encode())))

    assert len(read(32 * 2**20)[0].value["a"]) == 32 * 2**20
    with pytest.raises(LimitError, match="32 MiB"):
        read(32 * 2**20 + 1)
