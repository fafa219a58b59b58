"""How `--help` is laid out: the common jobs first, and then every flag under a heading."""

from typing import Any, NamedTuple

import click

_BRIEF = "meshlod.brief_help"


class Flag(click.Option):
    def __init__(self, *args: Any, section: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section = section


class CommonJob(NamedTuple):
    title: str
    example: str
    flags: str


_ALWAYS = "--output --config --dry-run --view --workers --help"
COMMON_JOBS = (
    CommonJob(
        "A proofread segmentation",
        "meshlod build gs://lab/seg -o gs://lab/seg/mesh --mapping roots.csv",
        "--mapping --ids --min-voxels --mip --link-volume",
    ),
    CommonJob(
        "An atlas",
        "meshlod build atlas.nrrd -o atlas-lod --table regions.json --parents",
        "--table --parents --detail",
    ),
    CommonJob(
        "A folder of meshes or masks",
        "meshlod build cells/ -o cells-lod --unit um\nmeshlod build organs/ -o organs-lod --masks",
        "--unit --masks --threshold",
    ),
)


class SectionedCommand(click.Command):
    """Lists its flags under headings. `build` begins with those of the common jobs, where -h stops."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_BRIEF] = "-h" in args and "--help" not in args
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = {
            next(name for name in param.opts if name.startswith("--")): (param, record)
            for param in self.get_params(ctx)
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx))
        }
        general = "Options"
        if self.name == "build":
            for title, example, names in (*COMMON_JOBS, (general, "", _ALWAYS)):
                with formatter.section(title):
                    formatter.write("".join(f"  $ {line}\n" for line in example.splitlines()))
                    formatter.write_dl([flags.pop(name)[1] for name in names.split()])
            if ctx.meta.get(_BRIEF):
                formatter.write(f"\n`{ctx.command_path} --help` lists {len(flags)} more options.\n")
                return
            general = "Reports and messages"
        sections: dict[str, list[tuple[str, str]]] = {}
        for param, record in flags.values():
            title = getattr(param, "section", "Options")
            sections.setdefault(general if title == "Options" else title, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)
