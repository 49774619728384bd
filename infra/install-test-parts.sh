#!/usr/bin/env bash
# Installs what the tests need: real Kafka, Redis, Prometheus, CoreDNS and Chromium without Docker, and the shells. Run it
# after `npm ci`, and as root on Debian or Ubuntu if a package is missing. A second run changes nothing.
set -euo pipefail
cd "$(dirname "$0")/.."

java_major() {
  java -version 2>&1 | sed -nE 's/.* version "([0-9]+).*/\1/p' | grep . || echo 0
}

missing=()
command -v redis-server >/dev/null || missing+=(redis-server)
command -v prometheus >/dev/null && command -v promtool >/dev/null || missing+=(prometheus)
command -v mvn >/dev/null || missing+=(maven)
command -v chromium >/dev/null || missing+=(chromium)
command -v curl >/dev/null || missing+=(curl)
command -v openssl >/dev/null || missing+=(openssl)
command -v zsh >/dev/null || missing+=(zsh)
command -v fish >/dev/null || missing+=(fish)
command -v git >/dev/null || missing+=(git)
command -v java >/dev/null && (($(java_major) >= 17)) || missing+=(default-jre-headless)

if ((${#missing[@]})); then
  if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
    echo "Install these, or run this script as root on Debian or Ubuntu: ${missing[*]}" >&2
    exit 1
  fi
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

if (($(java_major) < 17)); then
  echo "Kafka needs Java 17 or later first on the PATH." >&2
  exit 1
fi

# Debian has no CoreDNS. conda-forge's build takes seconds, and Go's minutes.
if [ ! -x .cache/coredns ]; then
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  if command -v micromamba >/dev/null; then
    micromamba create -qy -p "$work/coredns" --override-channels -c conda-forge --no-deps coredns=1.8.4
  else
    GOBIN="$work/coredns/bin" go install github.com/coredns/coredns@v1.12.1
  fi
  mkdir -p .cache
  install "$work/coredns/bin/coredns" .cache/coredns
fi

node --import tsx infra/brokers/run.ts --fetch-only
