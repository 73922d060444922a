"""The examples, recipes and models that come with the project."""

from dataclasses import dataclass
from pathlib import Path

from ies_ml.errors import InputError, suggest
from ies_ml.files import write_files

_PACKAGE = Path(__file__).parent
# The wheel carries the folders inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent


@dataclass(frozen=True)
class Example:
    """A folder of inputs whose README opens with a line that says what they are."""

    folder: Path

    @property
    def description(self) -> str:
        return (self.folder / "README.md").read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")

    def copy_to(self, target: Path) -> None:
        """Copy the example, unless that would replace a file that differs from it."""
        sources = [path for path in self.folder.rglob("*") if path.is_file()]
        contents = {target / path.relative_to(self.folder): path.read_bytes() for path in sources}
        for path, content in contents.items():
            if path.is_file() and path.read_bytes() != content:
                raise InputError(f"{path} exists and would be overwritten. Choose an empty folder.")
        write_files(contents)


def examples() -> dict[str, Example]:
    return {path.parent.name: Example(path.parent) for path in sorted(_ROOT.glob("datasets/examples/*/README.md"))}


def example(name: str) -> Example:
    known = examples()
    if name not in known:
        raise InputError(f"There is no example {name!r}. {suggest(name, known)}")
    return known[name]


def models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_ROOT.glob("models/*.safetensors"))}


def recipes() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_ROOT.glob("training/*.toml"))}
