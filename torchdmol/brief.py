"""A one-line repr for objects that hold arrays."""

import reprlib
from typing import Any, ClassVar


class Brief:
    """Shows only the attributes that a class lists as ``shown``, with arrays by their shape."""

    _shown: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, shown: tuple[str, ...] = (), **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._shown = shown or cls._shown
        # ``dataclass`` writes a repr of every field, unless the class itself has one.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        parts = (f"{name}={_short(getattr(self, name))}" for name in self._shown)
        return f"{type(self).__name__}({', '.join(parts)})"


def _short(value: Any) -> str:
    if getattr(value, "ndim", 0):
        return f"<{' x '.join(map(str, value.shape))}>"
    if isinstance(value, tuple):
        return f"[{', '.join([*map(_short, value[:5]), *['...'] * (len(value) > 5)])}]"
    if isinstance(value, float):
        return f"{value:.5g}"
    return repr(value) if isinstance(value, Brief) else reprlib.repr(value)
