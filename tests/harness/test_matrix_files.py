"""The text files that `import` takes."""

import pytest

from data.errors import InputError
from harness.service.matrix_files import item_ids, numbers


@pytest.mark.parametrize(
    "content",
    [
        "0.5,-1.25\n2,0.125\n",
        "0.5, -1.25,\n,,\n2, 0.125,\n",
        "# factors, by row\n 0.5  -1.25\n 2e0\t0.125\n",
        "```csv\nsep=,\n0.5,-1.25\n2,0.125\n```\n",
        "0,5 -1,25\n2 0,125\n",
        "0,5\t-1,25\n2\t0,125\n",
        "0,5;\u22121,25\r\n2;0,125".encode("utf-16-le"),
        '"0,5","-1,25"\n"2","0,125"\n',
    ],
)
def test_factors(saved, content):
    assert numbers(saved(content), "--factors", 2).tolist() == [[0.5, -1.25], [2, 0.125]]


@pytest.mark.parametrize(
    ("content", "dimensions", "message"),
    [
        ("0.5,,1\n,2,3\n", 2, "line 1: '' is not a number"),
        ("a,b\n1,2\n", 2, "line 1: 'a' is not a number"),
        ("1,2\n\n3\n", 2, "line 3: it has 1 numbers"),
        ("0.5;1,234\n", 2, "decimals or thousands"),
        ("7,0.5\n3,0.1\n9,0.2\n", 2, "looks like ids"),
        ("0,5\n0,25\n", 1, "one number on each line"),
        ("\n", 1, "no numbers"),
    ],
)
def test_doubtful_numbers(saved, content, dimensions, message):
    with pytest.raises(InputError, match=message):
        numbers(saved(content), "--factors", dimensions)


@pytest.mark.parametrize(
    "content", ["007\n12\n", "007,,\n12,,\n,,\n", '"007";\n"12.0";\n', "# ids\nmovieId\n007\n12"]
)
def test_ids(saved, content):
    assert item_ids(saved(content)) == ("007", "12")


def test_titles_as_ids(saved):
    ids = ("Matrix, The", '12" Single', "#Alive", 'Say "Yes"')
    assert item_ids(saved("\n".join(ids))) == ids


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,Heat\n2,Up\n", "line 1: it has 2 cells"),
        ("1\tHeat\n", "line 1: it has 2 cells"),
        ("999\n1,000\n", "thousands separator"),
        (b"a\nZo\xe9\n", "line 2: .* not UTF-8"),
    ],
)
def test_doubtful_ids(saved, content, message):
    with pytest.raises(InputError, match=message):
        item_ids(saved(content))
