"""Where the built-in files are."""

from pathlib import Path

from swarmframe.base.errors import InputError, unknown

FOLDER = Path(__file__).parent


def built_in(kind: str) -> dict[str, Path]:
    """The TOML files of one kind (`airframe`, `preset`, `scenario`), by name."""
    return {path.stem: path for path in sorted((FOLDER / f"{kind}s").glob("*.toml"))}


def locate(kind: str, name: str | Path) -> Path:
    """A built-in file by its name, or else a user's by its path."""
    files, path = built_in(kind), Path(name)
    if str(name) in files:
        return files[str(name)]
    if path.is_file():
        return path
    if path.is_dir():
        hint = "; `swarmframe replay` runs any estimator on a log" * (path / "odometry").is_dir()
        raise InputError(f"{path}: is a folder, not a {kind} file{hint}")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: no such {kind} file")
    raise unknown(kind, str(name), [*files, "a TOML file"])
