# shellcheck shell=bash
# How .ci/run and .ci/slow get the programs that the tests use.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/callgate
tools=$cache/bin
mkdir -p "$tools"

# install_packages NAME... installs what is missing from Debian. It sets a trap, so run it in a subshell.
install_packages() {
	local package missing=()
	for package in "$@"; do
		[[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
	done
	((${#missing[@]})) || return 0
	if ((EUID != 0)); then
		echo "not installed: ${missing[*]}: install them, or run this as root" >&2
		return 1
	fi
	# The tests start their own servers, so the packages must not.
	if [[ ! -e /usr/sbin/policy-rc.d ]]; then
		trap 'rm -f /usr/sbin/policy-rc.d' EXIT
		printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
		chmod +x /usr/sbin/policy-rc.d
	fi
	apt-get update -qq
	DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
		-o DPkg::Lock::Timeout=120 -o Dpkg::Use-Pty=0 "${missing[@]}"
}

# unpack_packages DIRECTORY NAME... unpacks Debian's packages in $cache/DIRECTORY, for programs
# that must not become services of the machine.
unpack_packages() {
	local prefix=$cache/$1 wanted=${*:2} package
	[[ $(cat "$prefix/.installed" 2>/dev/null) != "$wanted" ]] || return 0
	mkdir -p "$prefix"
	apt-get update -qq
	(cd "$prefix" && apt-get download -qq "${@:2}")
	for package in "$prefix"/*.deb; do
		dpkg-deb --extract "$package" "$prefix"
		rm "$package"
	done
	echo "$wanted" >"$prefix/.installed"
}

# Builds at the lowest priority, in the time that the other steps leave idle.
build_tool() {
	GOBIN=$tools nice -n 19 go -C tools install -ldflags='-s -w' "$1"
}

# install_from_conda DIRECTORY NAME... installs packages from conda-forge in $cache/DIRECTORY.
install_from_conda() {
	local prefix=$cache/$1 wanted=${*:2}
	[[ $(cat "$prefix/.installed" 2>/dev/null) != "$wanted" ]] || return 0
	if ! command -v micromamba >/dev/null; then
		echo "not installed: $wanted: install micromamba, which gets them from conda-forge" >&2
		return 1
	fi
	micromamba create -qy -p "$prefix" -c conda-forge "${@:2}"
	echo "$wanted" >"$prefix/.installed"
}
