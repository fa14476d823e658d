# shellcheck shell=bash
# What the scripts share. Sourcing it enters the top of the checkout.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

as_root=()
((EUID == 0)) || as_root=(sudo)

update_package_lists() {
  # One unreachable source fails the update, though the others may have all that is needed.
  "${as_root[@]}" apt-get update -qq >&2 || true
}

# Installs those of the given Debian packages that are missing.
need_packages() {
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so nothing is installed. Needed, by their Debian names: $*" >&2
    return
  fi
  local package missing=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0
  echo "Installing ${missing[*]}" >&2
  update_package_lists
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq -y --no-install-recommends "${missing[@]}" >&2
}

# need_program PACKAGE PROGRAM
# Puts one program on the path, from a package whose installation would start a server.
need_program() {
  local unpacked=${XDG_CACHE_HOME:-$HOME/.cache}/tierfs/$1
  PATH=$PATH:$unpacked/usr/bin
  if command -v "$2" >/dev/null || ! command -v dpkg-deb >/dev/null; then return; fi
  mkdir -p "$unpacked"
  (
    cd "$unpacked"
    apt-get download -qq "$1" || { update_package_lists && apt-get download -qq "$1"; }
    dpkg-deb --fsys-tarfile "$1"_*.deb | tar -x "./usr/bin/$2"
    rm "$1"_*.deb
  ) >&2
}

need_build_packages() {
  need_packages g++ cmake ninja-build ccache mold pkgconf fuse3 libfuse3-dev liburing-dev librocksdb-dev \
    libxxhash-dev libabsl-dev libfmt-dev libspdlog-dev libboost-dev libcli11-dev libtomlplusplus-dev \
    nlohmann-json3-dev liblz4-dev libzstd-dev zlib1g-dev libssl-dev libpcre2-dev libmount-dev \
    libcsv-dev libboost-context-dev libjemalloc-dev libopenmpi-dev openmpi-bin
}

need_test_packages() {
  need_build_packages
  need_packages libboost-stacktrace-dev libgtest-dev libgmock-dev acl attr fio git python3 rsync sqlite3 iproute2 libhdf5-openmpi-dev \
    gfortran procps zstd lz4 chromium man-db zsh
  need_program prometheus promtool
}

# Clang builds instrumented code in half of the time that GCC takes, and has libFuzzer.
need_sanitizer_packages() {
  need_test_packages
  need_packages clang-19 libclang-rt-19-dev
}

# What the benchmarks import and build.
need_input_packages() {
  need_packages python3 python3-numpy python3-scipy python3-pandas python3-h5py git make gcc
}

need_lint_packages() {
  need_test_packages
  need_packages clang-format-19 clang-tidy-22 shellcheck mypy
}

# configure FOLDER [CMAKE_OPTION...]
configure() {
  cmake -S . -B "$1" -G Ninja --log-level=WARNING "${@:2}" >/dev/null
}

# configure_sanitized FOLDER SANITIZERS [CMAKE_OPTION...]
configure_sanitized() {
  # When the compiler changes, CMake forgets the other options, and would build without the sanitizers.
  grep -qs '^CMAKE_CXX_COMPILER:.*clang++-19$' "$1/CMakeCache.txt" || rm -rf "$1/CMakeCache.txt" "$1/CMakeFiles"
  configure "$1" -DCMAKE_CXX_COMPILER=clang++-19 -DTIERFS_TESTS=ON -DTIERFS_SANITIZE="$2" "${@:3}"
}

# compile FOLDER TARGET...
compile() {
  # Ninja's default of two more jobs than cores costs memory and gains nothing.
  cmake --build "$1" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" --target "${@:2}"
}
