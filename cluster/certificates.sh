#!/usr/bin/env bash
# Make a cluster's TLS certificates, and a dask.yaml that has Dask insist on them. See docs/cluster.md.
set -euo pipefail
if [[ $# -ne 1 || -e "$1" ]]; then
    echo "Usage: $0 NEW_FOLDER (one that does not exist yet, and that every host sees at the same path)" >&2
    exit 2
fi
umask 077
mkdir -p -- "$1"
cd -- "$1"

new_key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes)
quietly() { local said; said=$("$@" 2>&1) || { echo "$said" >&2; return 1; }; }

quietly openssl req -x509 "${new_key[@]}" -days 365 -subj "/CN=fullchip authority" \
    -addext keyUsage=critical,keyCertSign -keyout ca.key -out ca.pem
# Dask checks who signed a certificate, not whose it is, so all workers can share one.
for role in scheduler worker client; do
    quietly openssl req "${new_key[@]}" -subj "/CN=fullchip $role" -keyout $role.key -out $role.csr
    quietly openssl x509 -req -in $role.csr -CA ca.pem -CAkey ca.key -set_serial "0x$(openssl rand -hex 16)" -days 365 \
        -extfile <(printf '%s\n' basicConstraints=CA:FALSE authorityKeyIdentifier=keyid) -out $role.pem
    rm $role.csr
done
rm ca.key # nobody can sign another

here=${PWD//\'/\'\'}
cat > dask.yaml <<EOF
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: '$here/ca.pem'
      scheduler: {cert: '$here/scheduler.pem', key: '$here/scheduler.key'}
      worker: {cert: '$here/worker.pem', key: '$here/worker.key'}
      client: {cert: '$here/client.pem', key: '$here/client.key'}
EOF
printf 'export DASK_CONFIG=%q\n' "$PWD/dask.yaml"
