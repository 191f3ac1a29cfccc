#!/bin/sh
# Installs or upgrades dlp-ecu. Configs, secrets and data are never overwritten.
set -eu
umask 022
unset PYTHONPATH PYTHONHOME
PATH=$PATH:/usr/sbin:/sbin

here=$(cd "$(dirname "$0")" && pwd)
home=/opt/dlp-ecu
etc=/etc/dlp-ecu
lib=/usr/local/lib
python=${PYTHON:-/usr/bin/python3}
wheels=
names=

usage() {
    cat <<END
usage: $0 [--wheels DIR] [NAME ...]

  --wheels DIR  install offline from this folder of wheels, instead of building this checkout
  NAME          a projector to set up: makes $etc/NAME.toml and its secret, unless they exist

\$PYTHON names the interpreter (default /usr/bin/python3).
END
}

fail() {
    echo "error: $*" >&2
    exit 2
}

read_arguments() {
    while [ $# -gt 0 ]; do
        case $1 in
        -h | --help) usage && exit ;;
        --wheels)
            [ -d "${2:-}" ] || fail "--wheels needs a folder, and '${2:-}' is none"
            wheels=$(cd "$2" && pwd)
            shift
            ;;
        -*) fail "unknown option $1; see --help" ;;
        '' | [!A-Za-z0-9]* | *[!A-Za-z0-9_.-]*) fail "'$1' is no name: use letters and digits, and _ . - after the first" ;;
        *)
            [ ${#1} -le 64 ] || fail "'$1' is longer than 64 characters"
            names="$names $1"
            ;;
        esac
        shift
    done
    if [ -n "$wheels" ]; then
        set -- "$wheels"/dlp_ecu-*.whl
        { [ $# = 1 ] && [ -f "$1" ]; } || fail "$wheels must hold exactly one dlp_ecu-*.whl"
    fi
}

check_machine() {
    [ "$(id -u)" = 0 ] || fail "run this as root"
    command -v systemd-sysusers >/dev/null || fail "this needs systemd"
    "$python" -I -c 'import sys, pip; sys.exit(sys.version_info < (3, 11) or int(pip.__version__.split(".")[0]) < 23)' \
        2>/dev/null || fail "$python must be Python 3.11 or later with pip 23 or later (Debian: python3-pip)"
    case $("$python" -I -c 'import sys; print(sys.base_prefix)') in
    /root/* | /home/*) fail "$python lies in a home directory, which the service cannot see" ;;
    esac
}

pip() {
    "$python" -I -m pip --disable-pip-version-check --quiet "$@"
}

build_wheels() {
    [ -f "$here/../pyproject.toml" ] || fail "$here is not in a checkout; give --wheels DIR"
    wheels=$(mktemp -d)
    trap 'rm -rf "$wheels"' EXIT
    pip wheel --constraint "$here/../constraints.txt" --wheel-dir "$wheels" "$here/.." ||
        fail "could not build the wheels; without a network, give --wheels DIR"
}

# Each release has an environment of its own, so a running daemon never sees its files change.
unpack_release() {
    set -- "$wheels"/dlp_ecu-*.whl
    version=$(basename "$1" | cut -d- -f2)
    digest=$({ cd "$wheels" && sha256sum ./*.whl && "$python" -V && echo "$python"; } | sha256sum | cut -c1-8)
    release=$home/releases/$version-$digest
    [ ! -e "$release/complete" ] || return 0
    echo "installing $version into $release"
    rm -rf "$release"
    "$python" -I -m venv --without-pip "$release"
    if ! pip --python "$release/bin/python" install --no-index --no-cache-dir --find-links "$wheels" "$1" ||
        ! "$release/bin/dlp-ecu" --version >/dev/null; then
        rm -rf "$release"
        fail "the wheels in $wheels do not install and run on this machine; nothing was changed"
    fi
    sync -f "$release"
    touch "$release/complete"
}

booted() {
    [ -d /run/systemd/system ]
}

running() {
    booted || return 0
    systemctl list-units --plain --no-legend --state=active,activating 'dlp-ecu@*.service' |
        sed 's/^dlp-ecu@\([^ ]*\)\.service.*/\1/'
}

check_configs() {
    for name in $(running); do
        "$release/bin/dlp-ecu" check config "$etc/$name.toml" >/dev/null ||
            fail "$version refuses $etc/$name.toml; nothing was changed"
    done
}

# put MODE FROM TO. A file is either the old one or the new one, whenever the power goes.
put() {
    install -D -m "$1" "$2" "$3.new"
    sync "$3.new"
    mv -f "$3.new" "$3"
}

link() {
    ln -sfn "$1" "$2.new"
    mv -fT "$2.new" "$2"
}

# Running units restart when this changes.
fingerprint() {
    { echo "$release" && cat "$here/dlp-ecu@.service"; } | sha256sum
}

put_system_files() {
    put 644 "$here/dlp-ecu.sysusers" $lib/sysusers.d/dlp-ecu.conf
    systemd-sysusers $lib/sysusers.d/dlp-ecu.conf
    put 644 "$here/60-dlp-ecu.rules" $lib/udev/rules.d/60-dlp-ecu.rules
    put 644 "$here/dlp-ecu@.service" $lib/systemd/system/dlp-ecu@.service
    put 755 "$here/back-off" $home/back-off
    put 755 "$here/sleep-hook" /lib/systemd/system-sleep/dlp-ecu
    mkdir -p $etc /usr/local/bin
}

switch_release() {
    old=$(readlink $home/current || true)
    if [ "$old" != "$release" ]; then
        [ -z "$old" ] || link "$old" $home/previous
        link "$release" $home/current
    fi
    link $home/current/bin/dlp-ecu /usr/local/bin/dlp-ecu
    sync -f $home
}

set_up_unit() {
    if [ ! -e "$etc/$1.uds-secret" ]; then
        od -An -N32 -tx1 /dev/urandom | tr -d ' \n' | put 600 /dev/stdin "$etc/$1.uds-secret"
    fi
    if [ ! -e "$etc/$1.toml" ]; then
        sed "s/^unit = \"[^\"]*\"/unit = \"$1\"/" "$here/example.toml" | put 644 /dev/stdin "$etc/$1.toml"
        echo "next: edit $etc/$1.toml for your board, then: systemctl enable --now dlp-ecu@$1"
    fi
}

apply() {
    if booted; then
        systemctl daemon-reload
        if udevadm control --reload; then
            udevadm trigger --settle -s i2c-dev -s gpio -s spidev -s hwmon
        fi
    fi
    if [ "$(fingerprint)" != "$(cat $home/applied 2>/dev/null)" ]; then
        failed=
        for name in $(running); do
            echo "restarting dlp-ecu@$name"
            systemctl restart "dlp-ecu@$name" || failed="$failed dlp-ecu@$name"
        done
        fingerprint >$home/applied
        if [ -n "$failed" ]; then
            echo "error: did not start:$failed. To go back, run the earlier release's installer." >&2
            exit 1
        fi
    fi
}

remove_old_releases() {
    for folder in "$home"/releases/*; do
        [ "$folder" = "$release" ] || [ "$folder" = "$(readlink $home/previous)" ] || rm -rf "$folder"
    done
}

read_arguments "$@"
check_machine
[ -n "$wheels" ] || build_wheels
mkdir -p $home/releases
exec 9<$home
flock -n 9 || fail "another installer is running"
unpack_release
[ "$release" = "$(readlink $home/current)" ] || check_configs
put_system_files
switch_release
for name in $names; do
    set_up_unit "$name"
done
apply
remove_old_releases
echo "dlp-ecu $version is installed"
