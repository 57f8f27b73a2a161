"""A mapping of records that stays small and quick however many items a campaign has.

A record as Python objects takes ten times the memory of its JSON, and forty times that of its JSON compressed. Making
those objects takes as long as fitting an item does. So a record that comes as JSON stays so until it is asked for.
"""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from functools import cache
from typing import Any, Generic, TypeVar, get_args

from pydantic import GetCoreSchemaHandler, TypeAdapter
from pydantic_core import core_schema

T = TypeVar("T")

# Records that are kept as objects. That is at most some 100 MB, and spares an ordinary campaign the cost of unpacking.
UNPACKED = 10_000
PLAIN_BYTES = 10_000_000  # of JSON that are kept as they are; compressing takes a tenth of an item's time
_BLOCK = 32  # texts that are compressed together. More would gain little, and make one of them slower to get


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


class _Texts:
    """Texts by the order in which they were added."""

    def __init__(self) -> None:
        self._blocks: list[list[str] | bytes] = [[]]
        self._size = 0
        self._open: tuple[int, list[str]] = -1, []

    def add(self, text: str) -> int:
        last = self._blocks[-1]
        assert isinstance(last, list)
        number = _BLOCK * (len(self._blocks) - 1) + len(last)
        last.append(text)
        self._size += len(text)
        if len(last) == _BLOCK:
            if self._size > PLAIN_BYTES:
                self._blocks[-1] = zlib.compress("\0".join(last).encode(), 1)
            self._blocks.append([])
        return number

    def __getitem__(self, number: int) -> str:
        index, place = divmod(number, _BLOCK)
        if isinstance(block := self._blocks[index], list):
            return block[place]
        if (opened := self._open)[0] != index:
            opened = self._open = index, zlib.decompress(block).decode().split("\0")
        return opened[1][place]


class Shelf(MutableMapping[str, T], Generic[T]):
    """Records of one `kind` by name, in order. Up to `UNPACKED` of them are kept as objects, and the rest as text.

    Reading one of the rest gives a copy, so a record that has been changed must be put back. As the type of a pydantic
    field, a shelf is read and written as a dict; one of the kind `Any` is checked as a dict would be.
    """

    def __init__(self, kind: Any, records: Mapping[str, T] | None = None) -> None:
        self._kind = kind
        self._numbers: dict[str, int | None] = {}  # among the texts, for those that have one
        self._texts, self._objects = _Texts(), dict[str, T]()
        self._last: tuple[int, T] | None = None
        self.update(records or {})

    def __setitem__(self, name: str, record: T) -> None:
        if self._has_room or name in self._objects:
            self._numbers[name], self._objects[name] = None, record
        else:
            self.put_text(name, self._write(record))

    def put_text(self, name: str, text: str) -> None:
        """Add a record as `text` would give it."""
        self._objects.pop(name, None)
        self._numbers[name] = self._texts.add(text)

    def __getitem__(self, name: str) -> T:
        if name in self._objects or (number := self._numbers[name]) is None:
            return self._objects[name]
        if (last := self._last) is None or last[0] != number:
            last = self._last = number, self._read(self._texts[number])
            if self._has_room:
                self._objects[name] = last[1]
        return last[1]

    def fields(self, name: str, *names: str) -> list[Any]:
        """Some fields of a record that hold a number or a text, in a fifth of the time that the record takes to make."""
        if name in self._objects:
            return [getattr(self._objects[name], field) for field in names]
        plain = json.loads(self.text(name))
        return [plain[field] for field in names]

    def text(self, name: str) -> str:
        number = self._numbers[name]
        return self._write(self._objects[name]) if number is None else self._texts[number]

    @property
    def _has_room(self) -> bool:
        return len(self._objects) < UNPACKED

    def _read(self, text: str) -> T:
        record: T = _adapter(self._kind).validate_python(json.loads(text))
        return record

    def _write(self, record: T) -> str:
        plain = _adapter(self._kind).dump_python(record, mode="json", exclude_unset=True)
        return json.dumps(plain, allow_nan=False)

    def __delitem__(self, name: str) -> None:
        del self._numbers[name]
        self._objects.pop(name, None)

    def __contains__(self, name: object) -> bool:
        return name in self._numbers

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        (kind,) = get_args(source)
        as_dict = handler.generate_schema(dict[str, kind])  # type: ignore[valid-type]

        def read(records: Any, check: Callable[[Any], dict[str, Any]]) -> Any:
            if isinstance(records, Shelf) and records._kind is not Any:
                return records
            if not isinstance(records, Mapping):
                return cls(kind, check(records))
            shelf = cls(kind)
            for name, record in records.items():
                shelf.update(check({name: record}))
            return shelf

        return core_schema.no_info_wrap_validator_function(
            read,
            as_dict,
            serialization=core_schema.plain_serializer_function_ser_schema(dict, return_schema=as_dict),
        )
