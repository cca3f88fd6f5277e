"""Parquet files as text cells, in batches and within the limit on unpacking."""

import io
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from data.columns.headings import role_of
from data.tables import limits
from data.tables.archives import Content, too_large
from data.tables.binary import as_text, parsing
from data.tables.cells import as_list

Texts = list[list[str]]
"""The cells of several columns."""

_CELL_BYTES = 2
"""What a cell counts for against the limit: the least that it takes in a CSV."""


def columns(content: Content) -> tuple[list[str], Callable[[Sequence[int], int], Iterator[Texts]]]:
    """The columns' names, and a reader of chosen columns in batches of a given size."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with parsing(content):
        stream = content.stream if content.stream.seekable() else io.BytesIO(content.stream.read())
        about = pq.read_metadata(stream)
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        # Run-length coding lets a few bytes declare any number of rows.
        rows = max(about.num_rows, sum(group.num_rows for group in groups))
        if max(limits.ROW_BYTES * rows, sum(g.total_byte_size for g in groups)) > content.limit:
            raise too_large(content.path, content.limit)
        schema = about.schema.to_arrow_schema()
        stored = [field.name for field in schema if not pa.types.is_nested(field.type)]
        flat = set(stored)
        if len(flat) < len(stored):
            raise ValueError("two columns have the same name")
        leaves = [(at, about.schema.column(at)) for at in range(about.num_columns)]
        lists = _lists(schema, groups, leaves, content.limit)
        leaves = [(at, leaf) for at, leaf in leaves if leaf.path in flat]
        # As a dictionary, a long text that fills many rows is held once.
        coded = [
            leaf.path
            for at, leaf in leaves
            if leaf.physical_type == "BYTE_ARRAY"
            and any(group.column(at).has_dictionary_page for group in groups)
            and not any("DELTA" in "".join(group.column(at).encodings) for group in groups)
        ]
        file = pq.ParquetFile(stream, metadata=about, read_dictionary=[*coded, *lists.values()])
        _check_texts(content, file, leaves, rows)
        index, counted = _pandas_index(schema, flat)
        names = list(dict.fromkeys([*index, *stored]))
        # A frame without headings is known by its numbered columns, whatever its index.
        if names == [*map(str, range(len(names) - 1)), "__index_level_0__"]:
            names.pop()
        names += lists
        flat |= lists.keys()

    def batches(columns: Sequence[int], size: int) -> Iterator[Texts]:
        wanted, done = [names[at] for at in columns], 0
        held = [name for name in dict.fromkeys(wanted) if name in flat]
        parts = file.iter_batches(size, columns=held, use_threads=False)
        while True:
            # The first batch is the sample, which takes every column.
            if done and _CELL_BYTES * rows * len(wanted) > content.limit:
                raise too_large(content.path, content.limit)
            with parsing(content):
                if (part := next(parts, None)) is None:
                    return
                cells = [
                    _cells(part.column(name), content)
                    if name in flat
                    else list(map(str, counted[name][done : done + part.num_rows]))
                    for name in wanted
                ]
            done += part.num_rows
            yield cells

    return names, batches


def _lists(
    schema: Any, groups: list[Any], leaves: list[tuple[int, Any]], limit: int
) -> dict[str, str]:
    """The columns of plain lists that fit the limit, each with the path of its values."""
    found = {}
    for at, leaf in leaves:
        name, chunks = leaf.path.rsplit(".", 2)[0], [group.column(at) for group in groups]
        plain = leaf.max_repetition_level == 1 and leaf.physical_type != "FIXED_LEN_BYTE_ARRAY"
        if plain and name in schema.names and hasattr(schema.field(name).type, "value_type"):
            small = limits.ROW_BYTES * sum(chunk.num_values for chunk in chunks) <= limit
            if small and not any("DELTA_" in "".join(chunk.encodings) for chunk in chunks):
                found[name] = leaf.path
    return found


def _cells(column: Any, content: Content) -> list[str]:
    import pyarrow as pa

    if not pa.types.is_nested(column.type):
        return _texts(column)
    texts = _texts(column.flatten())
    if sum(map(len, texts)) > content.limit:
        raise too_large(content.path, content.limit)
    rest = iter(texts)
    return [as_list(islice(rest, size or 0)) for size in column.value_lengths().to_pylist()]


def _pandas_index(schema: Any, stored: set[str]) -> tuple[list[str], dict[str, range]]:
    """The levels of an index that have a known name. pandas stores them last, or as a range."""
    names, counted = [], {}
    for level in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(level, str):
            if level in stored and role_of(level):
                names.append(level)
        elif isinstance(name := level.get("name"), str) and role_of(name) and name not in stored:
            names.append(name)
            counted[name] = range(level["start"], level["stop"], level["step"])
    return names, counted


def _check_texts(content: Content, file: Any, leaves: list[tuple[int, Any]], rows: int) -> None:
    """Measure the texts that are stored once and unpacked for every row."""
    import pyarrow as pa

    room, schema = content.limit, file.schema_arrow
    for at, leaf in leaves:
        if leaf.physical_type == "FIXED_LEN_BYTE_ARRAY":
            if leaf.length > limits.ROW_BYTES:
                room -= leaf.length * rows
        elif leaf.physical_type == "BYTE_ARRAY":
            once = pa.types.is_dictionary(schema.field(leaf.path).type)
            for group in range(file.num_row_groups):
                chunk = file.metadata.row_group(group).column(at)
                if "DELTA_BYTE_ARRAY" in chunk.encodings or (
                    chunk.has_dictionary_page and not once
                ):
                    # No text is longer than its chunk, so one such batch is within the limit.
                    size = max(1, content.limit // max(1024, chunk.total_uncompressed_size))
                    for part in file.iter_batches(size, [group], [leaf.path], use_threads=False):
                        if (room := room - part.nbytes) < 0:
                            raise too_large(content.path, content.limit)
    if room < 0:
        raise too_large(content.path, content.limit)


def _texts(column: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_timestamp(column.type):
        # The machine may not know the time zone.
        column = column.cast(pa.timestamp(column.type.unit))
    if not pa.types.is_dictionary(column.type):
        if not (pa.types.is_integer(column.type) or column.type in (pa.float32(), pa.float64())):
            binary = "binary" in str(column.type) or isinstance(column, pa.ExtensionArray)
            return list(map(as_text, (column if binary else column.cast("string")).to_pylist()))
        column = column.dictionary_encode()
    codes = column.indices.cast("int64").fill_null(-1).to_numpy()
    used, codes = np.unique(codes, return_inverse=True)
    distinct = column.dictionary.take(used[used >= 0])
    values = distinct.to_numpy() if pa.types.is_floating(distinct.type) else distinct.to_pylist()
    found = [""] * int((used < 0).sum()) + list(map(as_text, values))
    return list(map(found.__getitem__, codes.tolist()))
