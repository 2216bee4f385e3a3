# shellcheck shell=bash
# Source this for `install_packages NAME...`, which installs those Debian packages that are missing.

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# A subshell, so that the trap fires as soon as the installation ends.
install_packages() (
    missing=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    # Debian starts a service on installing it, unless this file says no.
    policy=/usr/sbin/policy-rc.d
    if [[ ! -e $policy ]]; then
        trap 'as_root rm -f "$policy"' EXIT
        printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
        as_root chmod +x "$policy"
    fi
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
)
