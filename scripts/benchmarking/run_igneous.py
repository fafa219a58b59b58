"""Run igneous on a volume's legacy meshes, in its own environment: run_igneous.py VOLUME DEST WORKERS"""

import sys
from multiprocessing import Pool

from igneous.task_creation import create_sharded_multires_mesh_from_unsharded_tasks


def run(task):
    task(min_chunk_size=(16, 16, 16))


if __name__ == "__main__":
    volume, dest, workers = sys.argv[1:]
    tasks = create_sharded_multires_mesh_from_unsharded_tasks(
        f"file://{volume}", f"file://{dest}", min_shards=8, num_lod=3, mesh_dir="mesh", mip=0
    )
    with Pool(int(workers)) as pool:
        pool.map(run, list(tasks), chunksize=1)
