#!/bin/bash
# Makes NAME.pem and NAME.key in this folder, signed by ca.pem, which it makes if there is none.
set -euo pipefail

name=${1-}
if (($# != 1)) || [[ ! $name =~ ^[[:alnum:]][[:alnum:]._-]*$ ]]; then
    echo "Usage: certify.sh NAME, where NAME is the broker's host name or address, or a robot's name." >&2
    exit 1
fi
if [[ $name == ca || -e $name.pem || -e $name.key ]]; then
    echo "certify.sh: $name.pem or $name.key is taken. Move them away, or choose another name." >&2
    exit 1
fi

certificate() {
    openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc \
        -days 3650 -addext subjectKeyIdentifier=hash "$@"
}

# Python 3.13 refuses an authority that does not state its key usage.
[[ -e ca.pem || -e ca.key ]] || certificate -subj "/CN=vlpd authority" -out ca.pem -keyout ca.key \
    -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign,cRLSign

kind=DNS
[[ $name =~ ^[0-9]+(\.[0-9]+){3}$ ]] && kind=IP
certificate -subj "/CN=$name" -out "$name.pem" -keyout "$name.key" -CA ca.pem -CAkey ca.key \
    -addext "subjectAltName=$kind:$name" -addext authorityKeyIdentifier=keyid
