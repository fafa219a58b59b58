"""Run igneous in its own environment: run_igneous.py JOB WORKERS VOLUME [DEST]

merge      turns the legacy meshes of VOLUME into multi-resolution meshes in DEST/mesh
mesh       turns the labels of VOLUME into multi-resolution meshes in VOLUME/mesh
fragments  turns the labels of VOLUME into legacy meshes in VOLUME/mesh, a fragment for each block
"""

import sys
from multiprocessing import Pool

from igneous import task_creation

BLOCKS = {"mip": 0, "shape": (128, 128, 128), "mesh_dir": "mesh"}
LEVELS = {"min_shards": 8, "num_lod": 3, "mesh_dir": "mesh"}


def mesh_block(task):
    task.execute()


def merge_shard(task):
    task(min_chunk_size=(16, 16, 16))


def run_all(function, tasks, workers):
    with Pool(workers) as pool:
        pool.map(function, list(tasks), chunksize=1)


def merge(workers, volume, dest):
    tasks = task_creation.create_sharded_multires_mesh_from_unsharded_tasks(volume, dest, mip=0, **LEVELS)
    run_all(merge_shard, tasks, workers)


def mesh(workers, volume):
    run_all(mesh_block, task_creation.create_meshing_tasks(volume, sharded=True, **BLOCKS), workers)
    run_all(merge_shard, task_creation.create_sharded_multires_mesh_tasks(volume, **LEVELS), workers)


def fragments(workers, volume):
    run_all(mesh_block, task_creation.create_meshing_tasks(volume, sharded=False, **BLOCKS), workers)
    for task in task_creation.create_mesh_manifest_tasks(volume, mesh_dir="mesh"):
        task()


if __name__ == "__main__":
    job, workers, *folders = sys.argv[1:]
    jobs = {"merge": merge, "mesh": mesh, "fragments": fragments}
    jobs[job](int(workers), *(f"file://{folder}" for folder in folders))
