#!/bin/bash
#SBATCH --job-name=netsim
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=2
#SBATCH --time=00:30:00

# Submit from a folder that all nodes share, with netsim installed in .venv there:
#   sbatch netsim.sbatch scenario.toml
# To continue a job that was cut short:
#   sbatch netsim.sbatch scenario.toml --resume --out runs/OLD_JOB_ID
srun .venv/bin/netsim worker --out "runs/$SLURM_JOB_ID" "$@"
