#!/usr/bin/env bash
# Unpacks what builds the image, with the argument `nodes` what runs it, and with `conformance` that suite too.
# As root on Debian, with micromamba.
# It installs no package on the machine, where a containerd or a kubelet would start as a service.
set -euo pipefail
parts=${NODES_PARTS:-/var/cache/hopwise-nodes}
command -v micromamba >/dev/null || { echo "Node 24 and the kubelet come from conda-forge: install micromamba." >&2 && exit 1; }
mkdir -p "$parts"

# part NAME COMMAND...: the command fills the folder $into, which gets the name only when it is whole.
part() {
  [ ! -e "$parts/$1" ] || return 0
  into=$parts/.$1.partial
  rm -rf "$into"
  "${@:2}"
  mv "$into" "$parts/$1"
}

from_conda() { micromamba create -qy -p "$into" --override-channels -c conda-forge "$@"; }

from_debian() {
  mkdir -p "$into/debs/partial"
  apt-get update -qq
  apt-get install -qqy --reinstall --download-only --no-install-recommends -o Dir::Cache::archives="$into/debs" "$@"
  for deb in "$into"/debs/*.deb; do dpkg -x "$deb" "$into"; done
  rm -r "$into/debs"
}

debian_root() {
  mkdir "$into"
  PATH=$parts/builder/usr/bin:$PATH mmdebstrap --quiet --variant=essential --include="$1" \
    --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
    bookworm "$into/root.tar" /etc/apt/sources.list.d/debian.sources
}

# The suite's go.mod wants the API's module in the folder above it.
mcs_suite() {
  local module
  mkdir "$into"
  for module in mcs-api mcs-api/conformance; do
    (cd "$into" && go mod download "sigs.k8s.io/$module@$1")
    cp -R --no-preserve=mode "$(go env GOMODCACHE)/sigs.k8s.io/$module@$1" "$into/$module"
  done
  (cd "$into/mcs-api/conformance" && go test -c -o "$into/suite" .)
}

part builder from_debian buildah mmdebstrap containernetworking-plugins
part debian debian_root libstdc++6,curl,iptables
part node-24 from_conda nodejs=24
[ -n "${1:-}" ] || exit 0

part runtime from_debian containerd runc conntrack
part kubernetes from_conda --no-deps kubernetes-node=1.34.3 kubernetes-server=1.34.3 coredns=1.8.4
[ "$1" = conformance ] || exit 0

part net-tools debian_root socat,netcat-openbsd,bind9-dnsutils,mawk
part mcs-v0.5.2 mcs_suite v0.5.2
