#!/usr/bin/env bash
# Start this host's part of a cluster, in the foreground. See docs/cluster.md.
set -euo pipefail
usage() {
    cat >&2 <<EOF
Usage: $0 scheduler TLS_FOLDER ADDRESS [dask scheduler's options]
       $0 workers   TLS_FOLDER ADDRESS [dask worker's options]
TLS_FOLDER is what certificates.sh made. ADDRESS is this host's name or address, as the other hosts reach it.
EOF
    exit 2
}
[[ $# -ge 3 && -f "$2/dask.yaml" ]] || usage
role=$1 tls=$(cd -- "$2" && pwd) address=$3
shift 3
source "$(dirname "$0")/environment.sh"
export DASK_CONFIG="$tls/dask.yaml"

# Dashboards ask for no certificate, so they stay on loopback.
shared=(--protocol tls --host "$address" --scheduler-file "$tls/scheduler.json")
case $role in
    scheduler) exec dask scheduler "${shared[@]}" --dashboard-address 127.0.0.1:8787 "$@" ;;
    workers)
        # -1 is one for each core that Dask counts, which follows a container's CPU quota.
        exec dask worker "${shared[@]}" --nworkers=-1 --nthreads 1 --memory-limit 0 \
            --no-dashboard --dashboard-address 127.0.0.1:0 "$@"
        ;;
    *) usage ;;
esac
