import pytest

from k8scerts.apiserver._internal import json_patch
from k8scerts.errors import ApiError


def replace(index):
    return json_patch(
        {"list": [1, 2, 3]}, [{"op": "replace", "path": f"/list/{index}", "value": 9}]
    )


@pytest.mark.parametrize(("index", "expected"), [(0, [9, 2, 3]), (2, [1, 2, 9]), (-1, [1, 2, 9])])
def test_a_replace_moves_no_other_item(index, expected):
    assert replace(index) == {"list": expected}


@pytest.mark.parametrize("index", [3, "-", -4])
def test_a_replace_outside_the_list_fails(index):
    with pytest.raises(ApiError, match="cannot be done"):
        replace(index)
