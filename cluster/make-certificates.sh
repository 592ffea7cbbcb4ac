#!/bin/sh
# Make a new folder with a certificate authority and the certificate that admits a process to one cluster.
set -eu
folder=${1:?usage: make-certificates.sh NEW_FOLDER}
umask 077
mkdir "$folder"
cd "$folder"
request() {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365 "$@"
}
request -subj "/CN=robustdask authority" -keyout ca.key -out ca.pem -addext keyUsage=critical,keyCertSign
request -subj "/CN=robustdask member" -keyout member.key -out member.pem -CA ca.pem -CAkey ca.key \
    -addext basicConstraints=critical,CA:FALSE
# Without the authority's key, nobody can sign another member.
rm ca.key
