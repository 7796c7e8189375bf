#!/usr/bin/env bash
#SBATCH --job-name=permeability
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=02:00:00
#SBATCH --requeue
# A requeued job resumes from the solves that it saved in result/state.
srun --mpi=pmix apptainer exec --bind "$PWD:/work" pytrilinos-stokes.sif \
    pytrilinos-stokes permeability scan.tif --voxel-size 5um -o result
