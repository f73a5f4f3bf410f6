#!/bin/bash
# Run obsden inside one allocation of any number of nodes, with a worker for each task. For
# sites that favour one large job. With obsden's environment active:
#
#     sbatch --ntasks=64 deploy/allocation.sbatch RINEX --out OUT
#
# The arguments are those of `obsden run`. Submit it from a folder that the nodes share.
# Dask's own messages go to dask-JOBID.log there.
#SBATCH --job-name=obsden
#SBATCH --output=obsden-%j.log
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
set -euo pipefail

export OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_NUM_THREADS=1
export ZARR_THREADING__MAX_WORKERS=1
export DASK_LOGGING__DISTRIBUTED=warning DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH=10
export MALLOC_TRIM_THRESHOLD_=67108864 MALLOC_MMAP_THRESHOLD_=16777216 # Dask's own halve the speed.

private=$(mktemp -d "$PWD/.obsden-$SLURM_JOB_ID-XXXXXX")
trap 'rm -rf "$private"; kill $(jobs -p) 2>/dev/null || true' EXIT

# A throwaway key. Whoever could connect without one could run code as you.
cert=$private/certificate.pem key=$private/key.pem
(umask 077 && openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=obsden \
    -out "$cert" -keyout "$key" 2>/dev/null)
common=(--protocol tls --tls-ca-file "$cert" --tls-cert "$cert" --tls-key "$key"
    --scheduler-file "$private/scheduler.json")

log=dask-$SLURM_JOB_ID.log
dask scheduler "${common[@]}" --host "$(hostname)" --port 0 --dashboard-address 127.0.0.1:8787 \
    &>>"$log" &
scheduler=$!
srun dask worker "${common[@]}" --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0 \
    &>>"$log" &

until address=$(grep -som 1 'tls://[^"]*' "$private/scheduler.json"); do
    kill -0 "$scheduler" # Ends the job if the scheduler could not start. Its log says why.
    sleep 0.2
done

obsden run "$@" --scheduler "$address" --tls-cert "$cert" --tls-key "$key" --worker-timeout 10m
