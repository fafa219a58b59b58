# Workers as Slurm jobs, through dask-jobqueue (the `cluster` extra). Run `meshlod build --config` on a
# node that may submit jobs. Sources and output must be at the same paths on every node, or in buckets.
sources: meshes
output: meshes-lod

# The most worker processes to ask for: here 8 jobs of 8.
workers: 64

# Give up if there is no worker for this many seconds.
worker_timeout: 3600

cluster:
  kind: slurm  # or lsf, sge, pbs
  # All of these go to dask-jobqueue, and describe one job.
  options:
    cores: 8
    memory: 32GB
    walltime: "04:00:00"
    log_directory: meshlod-logs  # from the working directory
    # queue: normal
    # account: my-lab
    # interface: ib0  # the network on which nodes reach this one
    # job_script_prologue: ["module load python"]
