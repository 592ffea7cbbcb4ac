#!/bin/sh
# The job that holds the scheduler and the client. If SLURM requeues it, the run resumes.
#SBATCH --job-name=robustdask
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=03:00:00
#SBATCH --requeue
#SBATCH --signal=B:TERM@60

exec python cluster/slurm/run.py --interface ib0 --jobs 10 -- \
    detect bank.zarr --out run.zarr --events events.parquet --json
