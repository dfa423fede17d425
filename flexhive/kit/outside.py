"""Protocols from outside the package: loading one from a file, and checking its declarations."""

import hashlib
import inspect
import linecache
import re
import sys
import traceback
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from types import ModuleType, NoneType
from typing import Any

from flexhive.coordinator.fleet import Question
from flexhive.errors import InputError, suggest
from flexhive.kit.protocol import Options, Protocol
from flexhive.scenario.features import FEATURES

_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,39}")  # it also names folders


@dataclass(frozen=True)
class Source:
    """A protocol's file, which travels with a run so that hosts on other machines have it."""

    path: str
    class_name: str
    text: str

    @classmethod
    def read(cls, path: Path, class_name: str) -> "Source":
        try:
            return cls(str(path.resolve()), class_name, path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(f"--protocol {path}: cannot be read: {error.strerror}") from None
        except UnicodeDecodeError:
            raise InputError(f"--protocol {path}: is not UTF-8; save the file as UTF-8") from None

    @classmethod
    def of(cls, kind: type) -> "Source | None":
        """None for a class in a notebook, a function or the running script: no host can load it."""
        path = getattr(sys.modules.get(kind.__module__), "__file__", None)
        if path is None or kind.__module__ == "__main__" or kind.__qualname__ != kind.__name__:
            return None
        return cls.read(Path(path), kind.__name__)

    def digest(self) -> str:
        return hashlib.sha256(f"{self.class_name}\n{self.text}".encode()).hexdigest()[:16]

    def load(self) -> type[Protocol[Any]]:
        module = ModuleType(f"flexhive_protocol_{self.digest()}")
        module.__file__, sys.modules[module.__name__] = self.path, module
        # So that a traceback shows its lines on a machine that does not have the file.
        linecache.cache[self.path] = (len(self.text), None, self.text.splitlines(True), self.path)
        try:
            exec(compile(self.text, self.path, "exec", dont_inherit=True), vars(module))
        except SyntaxError as error:
            raise InputError(f"{self.path}: line {error.lineno}: {error.msg}") from None
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = "".join(f"line {f.lineno}: " for f in frames[1:2] if f.filename == self.path)
            raise InputError(f"{self.path}: {lines}{type(error).__name__}: {error}") from None
        own = [name for name, value in vars(module).items() if _is_own_protocol(value, module)]
        if self.class_name not in own:
            hint = suggest(self.class_name, own) if own else "it has no subclass of Protocol"
            raise InputError(f"{self.path}: has no protocol {self.class_name!r}; {hint}")
        return getattr(module, self.class_name)


def checked(kind: Any, where: str) -> type[Protocol[Any]]:
    """Refuse at once what would otherwise fail in the middle of a run."""
    if not (isinstance(kind, type) and issubclass(kind, Protocol)):
        raise InputError(f"{where}: is not a subclass of flexhive.kit.Protocol")
    if cause := _fault(kind):
        raise InputError(f"{where}: {kind.__name__} {cause}")
    return kind


def _is_own_protocol(value: Any, module: ModuleType) -> bool:
    is_protocol = isinstance(value, type) and issubclass(value, Protocol)
    return is_protocol and value.__module__ == module.__name__


def _fault(kind: type[Protocol[Any]]) -> str | None:
    for key in ("name", "summary", "discloses"):
        if not isinstance(getattr(kind, key, None), str):
            return f'must set `{key}` to a text, as in {key} = "..."'
    if not _NAME.fullmatch(kind.name):
        return f"has the name {kind.name!r}; use up to 40 small letters, digits and hyphens"
    if inspect.isabstract(kind):
        return f"must define `{min(kind.__abstractmethods__)}`"
    if not (isinstance(kind.options_type, type) and issubclass(kind.options_type, Options)):
        return "must have a subclass of Options as its `options_type`"
    for feature in {*kind.unfit_for, *kind.needs} - FEATURES.keys():
        return f"names the unknown feature {feature!r}; {suggest(str(feature), FEATURES)}"
    if not all(isinstance(own, tuple) for own in (kind.questions, kind.collects, kind.passes_on)):
        return "must list its questions in tuples, as in questions = (Offer,)"
    for question in (*kind.questions, *kind.collects, *kind.passes_on):
        if question not in kind.questions or not _is_question(question):
            name = getattr(question, "__name__", question)
            return f"must list {name} in `questions`, as a dataclass that extends Question[Reply]"
        if not (question.reply_type() is NoneType or is_dataclass(question.reply_type())):
            return f"must answer {question.__name__} with a dataclass, named as in Question[Reply]"
    return None


def _is_question(value: Any) -> bool:
    try:
        return is_dataclass(value) and issubclass(value, Question) and bool(value.reply_type())  # type: ignore[arg-type,union-attr]
    except (TypeError, IndexError, AttributeError):
        return False
