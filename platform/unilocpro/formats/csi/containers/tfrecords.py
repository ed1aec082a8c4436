"""TFRecord files of `tf.train.Example`, read without TensorFlow.

A span is a slice of the file. Only spans are passed around, so listing a record does not read its tensors.
"""

import mmap
import struct
from collections.abc import Iterator

import numpy as np

_HEADER = struct.Struct("<QI")
_CHECKSUM_BYTES = 4
_TENSOR_TYPES = {1: "<f4", 2: "<f8"}
_VARINT, _SIZED, _FIXED_BYTES = 0, 2, {1: 8, 5: 4}


def starts_a_record(head: bytes) -> bool:
    """Whether `head` begins with a length and that length's checksum."""
    return len(head) >= _HEADER.size and _HEADER.unpack_from(head)[1] == _masked_crc32c(head[:8])


def records(data: mmap.mmap) -> Iterator[slice]:
    start = 0
    while start < len(data):
        head = data[start : start + _HEADER.size]
        if not starts_a_record(head):
            raise ValueError(f"no record starts at byte {start:,}")
        payload = slice(start + _HEADER.size, start + _HEADER.size + _HEADER.unpack(head)[0])
        start = payload.stop + _CHECKSUM_BYTES
        if start > len(data):
            raise ValueError(f"its last record needs {start - len(data):,} more bytes")
        yield payload


def features(data: mmap.mmap, record: slice) -> dict[str, slice]:
    """For each feature that has a value: the span of its first string, or of its packed floats."""
    found = {}
    for _, entry in _fields(data, dict(_fields(data, record))[1]):
        parts = dict(_fields(data, entry))
        for _, values in _fields(data, parts[2]):
            if first := next(_fields(data, values), None):
                found[data[parts[1]].decode()] = first[1]
    return found


def tensor_shape(data: mmap.mmap, span: slice) -> tuple[int, ...]:
    dimensions = _fields(data, dict(_fields(data, span))[2])
    return tuple(_varint(data, dict(_fields(data, dimension))[1].start)[0] for _, dimension in dimensions)


def tensor(data: mmap.mmap, span: slice) -> np.ndarray:
    """Undo `tf.io.serialize_tensor` of float32 or float64."""
    fields = dict(_fields(data, span))
    dtype = _TENSOR_TYPES.get(_varint(data, fields[1].start)[0])
    if dtype is None:
        raise ValueError("a tensor is neither float32 nor float64")
    return np.frombuffer(data[fields[4]], dtype).reshape(tensor_shape(data, span))


def _fields(data: mmap.mmap, message: slice) -> Iterator[tuple[int, slice]]:
    """The number and the span of each field of a protocol buffer."""
    stop = message.start
    while stop < message.stop:
        tag, start = _varint(data, stop)
        if tag & 7 == _VARINT:
            stop = _varint(data, start)[1]
        elif tag & 7 == _SIZED:
            length, start = _varint(data, start)
            stop = start + length
        else:
            stop = start + _FIXED_BYTES[tag & 7]
        if stop > message.stop:
            raise ValueError(f"a field at byte {start:,} runs past its record")
        yield tag >> 3, slice(start, stop)


def _varint(data: mmap.mmap, start: int) -> tuple[int, int]:
    """The value, and where the next thing starts."""
    value = 0
    for count, byte in enumerate(data[start : start + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, start + count + 1
    raise ValueError(f"no number at byte {start:,}")


def _masked_crc32c(data: bytes) -> int:
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    crc ^= 0xFFFFFFFF
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF
