"""The tables that `import` takes."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from data.errors import InputError
from data.tables import limits
from data.weights import aligned


def numbers(*given):
    return aligned.numbers(*given).values


def item_ids(given):
    return tuple(aligned.item_ids(given, []))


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
        ("0.5,,1\n0.1,2,3\n", 2, "line 1: '' is not a number"),
        ("0.5,1\n0.1,x\n0.2,0.3\n", 2, "line 2: 'x' is not a number"),
        ("1,2\n\n3\n", 2, "line 3: expected 2 cells"),
        ("3 2\n7 0.5 0.1\n8 0.2 0.3\n", 2, r"promises \(3, 2\)"),
        ('7,"[0.5, 1]"\n8,[0.5]\n', 2, "line 2: .* not a list of 2"),
        ("0.5;1,234\n", 2, "decimals or thousands"),
        ("0,5\n0,25\n", 1, "one number on each line"),
        ("\n", 1, "no numbers"),
    ],
)
def test_doubtful_numbers(saved, content, dimensions, message):
    with pytest.raises(InputError, match=message):
        numbers(saved(content), "--factors" if dimensions == 2 else "--biases", dimensions)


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


IDS = [137, 152, 101, 209, 167, 125]
RNG = np.random.default_rng(0)
FACTORS, BIASES, MATRIX = (RNG.normal(0, 0.3, shape).round(4) for shape in ((6, 3), 6, (6, 6)))
FRAME = pd.DataFrame(FACTORS)
BY_ID = pd.DataFrame(FACTORS, IDS).sort_index()
VECTORS = pd.DataFrame({"id": BY_ID.index, "features": list(BY_ID.to_numpy())})
ITEMS = pd.Series(IDS)


def text(content):
    return lambda path: path.write_text(content)


def in_file(save, *arrays, **named):
    def write(path):
        with path.open("wb") as file:
            save(file, *arrays, **named)

    return write


def in_parts(path):
    path.mkdir()
    VECTORS[:2].to_parquet(path / "part-0.parquet", index=False)
    VECTORS[2:].to_parquet(path / "part-1.parquet", index=False)


FACTOR_FILES = {
    "pandas": FRAME.to_csv,
    "pandas-no-index": lambda p: FRAME.to_csv(p, index=False),
    "pandas-no-header": lambda p: FRAME.to_csv(p, header=False),
    "named-columns": lambda p: FRAME.add_prefix("f").to_csv(p, index=False),
    "r": lambda p: FRAME.add_prefix("V").set_axis(range(1, 7)).to_csv(p, quoting=2),
    "ids-as-index": BY_ID.to_csv,
    "ids-named": lambda p: BY_ID.rename_axis("movieId").to_csv(p, sep=";", decimal=","),
    "ids-unheaded": lambda p: BY_ID.to_csv(p, header=False, sep="\t"),
    "ids-after-an-index": lambda p: BY_ID.add_prefix("f").reset_index(names="place").to_csv(p),
    "ids-last": lambda p: BY_ID.assign(code=BY_ID.index).to_csv(p, index=False),
    "ids-and-genres": BY_ID.assign(genre="drama").to_csv,
    "header-in-floats": lambda p: np.savetxt(p, np.vstack([range(3), FACTORS])),
    "word2vec": text("6 3\n" + BY_ID.to_csv(header=False, sep=" ")),
    "spark": VECTORS.to_parquet,
    "spark-parts": in_parts,
    "vectors-in-csv": lambda p: VECTORS.to_csv(p, index=False),
    "vectors-in-json": lambda p: VECTORS.to_json(p, orient="records", lines=True),
    "recbole": text(
        "iid:token\titem_emb:float_seq\n"
        + "".join(f"{i}\t{' '.join(map(str, row))}\n" for i, row in zip(IDS, FACTORS, strict=True))
    ),
    "json-rows": text(json.dumps(FACTORS.tolist())),
    "json-by-id": text(json.dumps(dict(zip(BY_ID.index, BY_ID.to_numpy().tolist(), strict=True)))),
    "parquet": BY_ID.add_prefix("f").to_parquet,
    "parquet-numbered": FRAME.to_parquet,
    "xlsx": in_file(lambda file: BY_ID.to_excel(file)),
    "npz-with-ids": in_file(np.savez, item_embeddings=BY_ID.to_numpy(), item_ids=BY_ID.index),
}


@pytest.mark.parametrize("form", FACTOR_FILES)
def test_factors_with_a_header_or_ids_come_in_the_order_of_the_items(form, tmp_path):
    FACTOR_FILES[form](tmp_path / "f")
    found = aligned.read(IDS, tmp_path / "f", "--factors", None)
    np.testing.assert_allclose(found.values, FACTORS)


ID_FILES = {
    "pandas": ITEMS.to_csv,
    "pandas-no-index": lambda p: ITEMS.to_csv(p, index=False),
    "unknown-heading": lambda p: ITEMS.rename("placeID").to_csv(p, index=False),
    "unknown-heading-and-index": lambda p: ITEMS.rename("placeID").to_csv(p),
    "with-titles": lambda p: pd.DataFrame({"title": list("abcdef"), "movieId": IDS}).to_csv(p),
    "json": text(json.dumps(IDS)),
    "json-indented": text(json.dumps(list(map(str, IDS)), indent=1)),
    "json-id-to-row": text(json.dumps({i: IDS.index(i) for i in sorted(IDS)})),
    "json-row-to-id": text(json.dumps(dict(enumerate(IDS)))),
    "parquet": ITEMS.to_frame("item_id").to_parquet,
    "npy-column": in_file(np.save, np.array(IDS)[:, None]),
    "npz": in_file(np.savez, qi=FACTORS, item_ids=IDS),
}


@pytest.mark.parametrize("form", ID_FILES)
def test_ids_with_a_header_or_an_index(form, tmp_path):
    ID_FILES[form](tmp_path / "i")
    assert aligned.read(tmp_path / "i", FACTORS, "--factors", None).ids == tuple(map(str, IDS))


def test_ids_and_frames_in_memory():
    rows = {item: IDS.index(item) for item in sorted(IDS)}
    for items in rows, dict(enumerate(IDS)), ITEMS.to_frame():
        found = aligned.read(items, BY_ID, "--factors", pd.Series(BIASES, IDS).sort_index())
        assert found.ids == tuple(map(str, IDS))
        assert (found.values == FACTORS).all() and (found.biases == BIASES).all()


def test_other_ids_than_the_items_are_refused_and_serve_alone(tmp_path):
    BY_ID.to_csv(path := tmp_path / "f")
    with pytest.raises(InputError, match="leave out --items"):
        aligned.read(range(1, 7), path, "--factors", None)
    assert aligned.read(None, path, "--factors", None).ids == tuple(map(str, sorted(IDS)))


SQUARE = pd.DataFrame(MATRIX, IDS, IDS)
CSR = scipy.sparse.csr_array(MATRIX)


@pytest.mark.parametrize(
    "write",
    [
        pd.DataFrame(MATRIX).to_csv,
        lambda p: pd.DataFrame(MATRIX).to_csv(p, index=False),
        SQUARE.sort_index().to_csv,
        SQUARE.sort_index(axis=1).to_csv,
        lambda p: SQUARE.sort_index().sort_index(axis=1).to_csv(p, index=False),
        in_file(np.savez, K=8, shape=(6, 6), data=CSR.data, indptr=CSR.indptr, indices=CSR.indices),
    ],
)
def test_a_matrix_has_its_rows_and_columns_in_the_order_of_the_items(write, tmp_path):
    write(tmp_path / "m")
    found = aligned.read(IDS, tmp_path / "m", "--matrix", None).values
    np.testing.assert_allclose(scipy.sparse.coo_array(found).toarray(), MATRIX)


@pytest.mark.parametrize(
    "write",
    [
        in_file(np.save, BIASES[:, None]),
        in_file(np.savez, qi=FACTORS, bi=BIASES),
        pd.Series(BIASES, IDS).sort_index().to_csv,
        lambda p: pd.Series(BIASES).to_csv(p, index=False),
        lambda p: pd.Series(BIASES, name="bias").to_csv(p, index=False),
        text(json.dumps(BIASES.tolist())),
    ],
)
def test_biases(write, tmp_path):
    write(tmp_path / "b")
    np.testing.assert_allclose(
        aligned.read(IDS, FACTORS, "--factors", tmp_path / "b").biases, BIASES
    )


def test_biases_beside_the_factors_are_used_or_named(tmp_path):
    np.savez(tmp_path / "svd.npz", qi=FACTORS, bi=BIASES, pu=FACTORS[:2], bu=BIASES[:2])
    FRAME.add_prefix("f").assign(item_bias=BIASES).to_csv(tmp_path / "svd.csv")
    for name in "svd.npz", "svd.csv":
        found = aligned.read(IDS, tmp_path / name, "--factors", None)
        assert (found.biases == BIASES).all() and (found.values == FACTORS).all()
    np.savez(path := tmp_path / "odd.npz", item_factors=FACTORS, offsets=BIASES)
    [note] = aligned.read(IDS, path, "--factors", None).notes
    found = aligned.read(IDS, path, "--factors", note.rpartition("--biases ")[2])
    assert (found.biases == BIASES).all() and not found.notes


@pytest.mark.parametrize(("end", "at"), [("first", 0), ("last", 6)])
def test_a_row_of_padding_is_named(end, at):
    with pytest.raises(InputError, match=f"{end} row is all zeros"):
        aligned.read(IDS, np.insert(FACTORS, at, 0, axis=0), "--factors", None)


@pytest.mark.parametrize(
    "write",
    [
        pd.DataFrame(MATRIX).to_pickle,
        pd.DataFrame(MATRIX).add_prefix("f").to_feather,
        in_file(scipy.io.savemat, {"B": MATRIX}),
        in_file(scipy.io.mmwrite, CSR),
    ],
)
def test_the_line_that_converts_a_rarer_format_works(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "m")
    with pytest.raises(InputError) as refusal:
        aligned.read(IDS, "m", "--matrix", None)
    line = str(refusal.value).rpartition("with: ")[2]
    exec(line, {"numpy": np, "pandas": pd, "scipy": scipy, "NAME": "B"})
    np.testing.assert_allclose(aligned.read(IDS, "array.npy", "--matrix", None).values, MATRIX)


def test_a_small_file_cannot_ask_for_much_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    np.savez_compressed(path := tmp_path / "m.npz", qi=FACTORS, pu=np.zeros((10**6, 3)))
    assert (aligned.read(IDS, path, "--factors", None).values == FACTORS).all()
    with pytest.raises(InputError, match="unpacks to more"):
        aligned.read(IDS, f"{path}:pu", "--factors", None)
    for shape in (10**12, 10**12), (6, 10**12):
        scipy.sparse.save_npz(path, scipy.sparse.coo_array(([1.0], ([0], [0])), shape))
        with pytest.raises(InputError, match=r"1,?000,?000,?000,?000"):
            aligned.read(IDS, path, "--factors", None)
