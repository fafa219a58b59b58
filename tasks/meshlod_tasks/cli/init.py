"""`meshlod init`."""

from pathlib import Path

import click

from meshlod.errors import ConfigError


@click.command("init", short_help="Write a commented starter config.")
@click.argument("file", default="meshlod.yaml")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def command(file: str, force: bool) -> None:
    """Write a commented starter config to FILE (default: meshlod.yaml), or to stdout if FILE is -."""
    import shlex

    text = Path(__file__).with_name("starter.yaml").read_text(encoding="utf-8")
    if file == "-":
        click.echo(text, nl=False)
        return
    path = Path(file, "meshlod.yaml") if Path(file).is_dir() else Path(file)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w" if force else "x", encoding="utf-8") as config:
            config.write(text)
    except OSError as error:
        cause = "it exists; --force replaces it" if path.is_file() and not force else error.strerror
        raise ConfigError(f"cannot write {path}: {cause}") from None
    click.echo(f"Wrote {path}. Set `sources` and `output` in it, then run:")
    click.echo(f"  meshlod build --config {shlex.quote(str(path))}")
