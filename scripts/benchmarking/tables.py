"""The measured regions of the page. Each function's name is that of its region."""

from benchmarking import wording
from benchmarking.outputs import PIXELS_NM
from benchmarking.results import entries
from benchmarking.wording import ABSENT, NOT_MEASURED, count, exact, number, seconds, size, table
from benchmarking.workloads import WORKLOADS

COMPARED = ("cells", "fragments", "giant", "specks", "neuropil")
VOLUMES = ("neuropil", "cutout", "neuropil-x10")
_MESHES = ("cells", "fragments", "giant", "giant-x10", "specks", "specks-x10", "specks-x100")
_PAIR = ("meshlod", "igneous")


def speed(figures):
    rows = []
    for name, pair in figures.measured("comparison", COMPARED):
        row = [figures.title(name, pair)]
        for key in ("seconds", "processor_seconds"):
            ours, theirs = (pair[tool].get(key) for tool in _PAIR)
            row += [
                _elapsed(pair[tool]) if key == "seconds" else seconds(pair[tool].get(key)) for tool in _PAIR
            ]
            row.append(_ratio(theirs, ours))
        rows.append(row)
    head = ["Workload", "meshlod, elapsed", "igneous, elapsed", "Times faster"]
    return table([*head, "meshlod, processor", "igneous, processor", "Ratio"], rows)


def sizes(figures):
    measures = [("cells", "stored", "stored")]
    measures += [("cells", f"loaded at {pixel} nm a pixel", pixel) for pixel in PIXELS_NM]
    measures += [
        ("fragments", "stored", "stored"),
        ("neuropil", "stored", "stored"),
        ("neuropil", "all files of the dataset", "dataset_bytes"),
        ("neuropil", "working files", "working_bytes"),
        ("neuropil", "memory of all processes", "all_processes"),
        ("giant", "memory of all processes", "all_processes"),
        ("giant", "memory of the largest process", "largest_process"),
    ]
    rows = []
    for name, measure, key in measures:
        if pair := figures.entry("comparison", name):
            ours, theirs = (
                _loaded(pair[tool], key) if key in PIXELS_NM else pair[tool].get(key) for tool in _PAIR
            )
            if ours and theirs:
                title = f"`{name}`, {measure}{figures.mark(pair)}"
                rows.append([title, size(ours), size(theirs), _ratio(theirs, ours)])
    return table(["Measure", *_PAIR, "igneous / meshlod"], rows)


def mesh_n_bone(figures):
    rows = [
        [
            f"`{name}`",
            seconds(run["seconds"]),
            size(run.get("largest_process")),
            size(run.get("stored")),
            *(size(_loaded(run, pixel)) for pixel in PIXELS_NM),
        ]
        for name, run in figures.measured("mesh-n-bone", COMPARED)
    ]
    loads = [f"Loaded at {pixel} nm" for pixel in PIXELS_NM]
    return table(["Workload", "Elapsed", "Largest process", "Stored", *loads], rows)


def accuracy(figures):
    columns = {
        "Levels": ("levels", exact),
        "Level 0, largest declared error": ("declared_error_nm", wording.nanometres),
        "Level 0, largest error in voxels": ("error_voxels", number),
        "Real error over declared, largest": ("error_over_declared", number),
        "Faults": ("faults", exact),
    }
    return _by_workload(figures, "accuracy", COMPARED, columns)


def scale(figures):
    columns = {
        "Segments": ("segments", exact),
        "Triangles": ("triangles", count),
        "Elapsed": ("seconds", seconds),
        "Processor": ("processor_seconds", seconds),
        "Busy cores": ("cores", number),
        "Client": ("first_process", size),
        "Largest process": ("largest_process", size),
        "All processes": ("all_processes", size),
        "Sum of resident sizes": ("resident_sum", size),
        "Most files": ("files", exact),
    }
    return _by_workload(figures, "meshlod", _MESHES, columns)


def volumes(figures):
    columns = {
        "Voxels": ("voxels", count),
        "Segments": ("segments", exact),
        "Elapsed": ("seconds", seconds),
        "Processor": ("processor_seconds", seconds),
        "Busy cores": ("cores", number),
        "All processes": ("all_processes", size),
        "Stored": ("stored", size),
        "Dataset": ("dataset_bytes", size),
        "Working files": ("working_bytes", size),
        "Most files": ("files", exact),
    }
    base = figures.entry("meshlod", "neuropil")
    growth = [
        f"`{name}` takes {_ratio(run['seconds'], base['seconds'])} times as long as `neuropil`."
        for name, run in figures.measured("meshlod", VOLUMES[1:])
        if run["measured"] == base.get("measured")
    ]
    return f"{_by_workload(figures, 'meshlod', VOLUMES, columns)}\n\n{' '.join(growth)}".strip()


def stages(figures):
    runs = {name: run for name, run in figures.measured("meshlod", COMPARED) if "stage_shares" in run}
    shares = [run["stage_shares"] for run in runs.values()]
    names = sorted(
        {stage for each in shares for stage in each},
        key=lambda stage: (-sum(each.get(stage, 0) for each in shares), stage),
    )
    rows = [
        [f"`{stage}`", *(f"{each[stage]:.0%}" if stage in each else "" for each in shares)] for stage in names
    ]
    if rows:
        rows.append(["Start-up, Dask and waiting", *(f"{1 - sum(each.values()):.0%}" for each in shares)])
    return table(["Stage", *(figures.title(name, run) for name, run in runs.items())], rows)


def serial(figures):
    run = figures.entry("meshlod", "giant")
    if not (alone := run.get("serial_seconds")):
        return "The serial share of `giant` has not been measured."
    work = run["work_seconds"]
    return (
        f"On {figures.title('giant', run)}, that chain takes {seconds(alone)} of {seconds(work)} of work. "
        f"This serial share of {alone / work:.1%} means that\n"
        f"the mesh can keep at most {number(work / alone)} cores busy, on any cluster."
    )


def small(figures):
    if not (found := figures.entry("small", "small")):
        return NOT_MEASURED
    rows = [
        [
            f"`build_pyramid` on {found['call_triangles']:,} triangles",
            f"{number(found['call_seconds'] * 1e3)} ms",
        ],
        ["`meshlod --help`", seconds(found["help_seconds"])],
        [
            f"`meshlod build --dry-run` on {found['planning_files']:,} files",
            seconds(found["planning_seconds"]),
        ],
    ]
    for kind, speeds in sorted(found["reading"].items()):
        listed = ", ".join(f"{name} {number(rate / 1e6)}" for name, rate in sorted(speeds.items()))
        measure = f"Reading {count(found['reading_triangles'])} triangles in {kind} formats"
        rows.append([f"{measure}, million triangles a second", listed])
    return table([f"Measure{figures.mark(found)}", "Result"], rows)


def runs(figures):
    by_time = {}
    for section, name, entry in entries(figures.results):
        by_time.setdefault(entry["measured"]["time"], []).append((section, name, entry))
    rows = []
    for time, found in sorted(by_time.items(), reverse=True):
        measured, parts = found[0][2]["measured"], []
        for section in ("comparison", "meshlod", "mesh-n-bone", "accuracy"):
            names = [f"`{name}`" for name in WORKLOADS if any(each[:2] == (section, name) for each in found)]
            parts += [f"{section}: {', '.join(names)}"] * bool(names)
        parts += ["small things"] * any(section == "small" for section, _, _ in found)
        stolen = [each["stolen"] for _, _, entry in found for each in (entry, measured) if "stolen" in each]
        if parts:
            row = [time[:10], f"`{measured['commit']}`", measured["machine"]]
            rows.append([*row, f"{max(stolen):.0%}" if stolen else ABSENT, "; ".join(parts)])
    return table(["Date", "Commit", "Machine", "Taken by the host", "Figures"], rows)


def _by_workload(figures, section, names, columns):
    """`columns` gives each heading's key and format. A column that no workload has is left out."""
    found = figures.measured(section, names)
    shown = {
        head: pair for head, pair in columns.items() if any(run.get(pair[0]) is not None for _, run in found)
    }
    rows = [
        [figures.title(name, run), *(show(run.get(key)) for key, show in shown.values())]
        for name, run in found
    ]
    return table(["Workload", *shown], rows)


def _elapsed(run):
    times = run.get("all_seconds", [])
    spread = f" ({number(min(times))} to {number(max(times))})" if len(times) > 1 else ""
    return seconds(run["seconds"]) + spread


def _loaded(run, pixel):
    return run.get("loaded", {}).get(str(pixel))


def _ratio(above, below):
    return f"{above / below:.{2 if above < 10 * below else 1}f}" if above and below else ABSENT
