#!/bin/bash
# Weak and strong scaling. Activate dnode's environment, then:
#   sbatch launch/slurm-scale.sbatch [dnode scale flags]
# dnode starts mpirun for each point, inside this allocation, which must fit the largest.
#SBATCH --job-name=dnode-scale
#SBATCH --ntasks=36
#SBATCH --mem-per-cpu=400M
#SBATCH --time=01:00:00

dnode scale --nodes 1,4,9,16,36 --ranks 9,18,36 --out "results/scale-$SLURM_JOB_ID" "$@"
