"""Read what an offline run of Weights & Biases leaves on disk."""

import json
import struct
from pathlib import Path

from wandb.proto.wandb_internal_pb2 import Record

BLOCK, HEADER = 32 * 1024, 7


def records(run_folder):
    for file in sorted(Path(run_folder).glob("wandb/offline-run-*/*.wandb")):
        yield from _records_in(file)


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def history(run_folder):
    return [values(record.history.item) for record in records(run_folder) if record.HasField("history")]


def _records_in(file):
    """An offline run is a log of protobuf records, cut into chunks that do not cross blocks."""
    data, position, pending = file.read_bytes(), HEADER, b""
    while position + HEADER <= len(data):
        if (left := -position % BLOCK) < HEADER:
            position += left
        _, length, kind = struct.unpack_from("<IHB", data, position)
        pending += data[position + HEADER : position + HEADER + length]
        position += HEADER + length
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""
