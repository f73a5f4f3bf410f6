#!/bin/bash
# Run obsden as a small job that submits its workers as further jobs. For sites that allow
# nothing long on a login node. With obsden on the PATH:
#
#     sbatch deploy/driver.sbatch RINEX --out OUT --config configs/slurm.toml
#
# The arguments are those of `obsden run`. If the time runs out, submit it again: it resumes.
#SBATCH --job-name=obsden
#SBATCH --output=obsden-%j.log
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=12:00:00
# A minute's notice, in which to cancel the workers' jobs:
#SBATCH --signal=B:TERM@60

exec obsden run --cluster slurm "$@"
