#!/bin/sh
# Installs, upgrades or removes dlp-ecu. It never makes a secret, and never overwrites or removes a config or data.
set -eu
umask 022
unset PYTHONPATH PYTHONHOME
PATH=$PATH:/usr/sbin:/sbin

here=$(cd "$(dirname "$0")" && pwd)
etc=/etc/dlp-ecu
state=/var/lib/dlp-ecu
python=${PYTHON:-/usr/bin/python3}
root=${DESTDIR:-}
prefix=
wheels=
extras=
names=
uninstall=

usage() {
    cat <<END
usage: $0 [--root DIR] [--prefix /opt|/usr] [--wheels DIR] [--with EXTRA]... [NAME ...]
       $0 [--root DIR] --uninstall

  NAME          a projector to set up: makes $etc/NAME.toml, unless it exists
  --root DIR    stage into this folder, and leave the running system alone (default: \$DESTDIR)
  --prefix P    /opt, the default, or /usr; an upgrade stays where it is
  --wheels DIR  install offline from this folder of wheels, instead of building this checkout
  --with EXTRA  add "tester" (dlp-ecu diag) or "signing" (signed firmware); an upgrade keeps them, "none" drops them
  --uninstall   stop the units and remove the program, but keep $etc and $state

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
        --root=* | --prefix=* | --wheels=* | --with=*) read_option "${1%%=*}" "${1#*=}" ;;
        --root | --prefix | --wheels | --with) read_option "$1" "${2:-}" && shift ;;
        --uninstall) uninstall=yes ;;
        -*) fail "unknown option $1; see --help" ;;
        '' | [!A-Za-z0-9]* | *[!A-Za-z0-9_.-]*) fail "'$1' is no name: use letters and digits, and _ . - after the first" ;;
        *)
            [ ${#1} -le 64 ] || fail "'$1' is longer than 64 characters"
            names="$names $1"
            ;;
        esac
        shift
    done
    [ -z "$uninstall" ] || [ -z "$names$wheels$extras" ] || fail "--uninstall removes the program for all units, and takes only --root"
    if [ -n "$root" ]; then
        [ -d "$root" ] || [ ! -e "$root" ] || fail "--root needs a folder, and '$root' is none"
        root=$(realpath -m "$root")
        root=${root%/}
    fi
}

read_option() {
    case $1:$2 in
    --root: | --root:-*) fail "--root needs a folder" ;;
    --root:*) root=$2 ;;
    --prefix:/opt | --prefix:/usr | --prefix:/opt/ | --prefix:/usr/) prefix=${2%/} ;;
    --prefix:*) fail "--prefix must be /opt or /usr, not '$2'" ;;
    --with:tester | --with:signing | --with:none) extras="$extras $2" ;;
    --with:*) fail "--with must be tester, signing or none, not '$2'" ;;
    --wheels:*)
        [ -d "$2" ] || fail "--wheels needs a folder, and '$2' is none"
        wheels=$(cd "$2" && pwd)
        set -- "$wheels"/dlp_ecu-*.whl
        { [ $# = 1 ] && [ -f "$1" ]; } || fail "$wheels must hold exactly one dlp_ecu-*.whl"
        ;;
    esac
}

# These are paths as the head unit sees them. Whatever reads or writes one puts $root before it.
choose_paths() {
    found=
    [ ! -L "$root/opt/dlp-ecu/current" ] || found=/opt
    [ ! -L "$root/usr/lib/dlp-ecu/current" ] || found=/usr
    [ "${prefix:-$found}" = "${found:-$prefix}" ] || fail "dlp-ecu is installed under $found; run --uninstall first"
    case ${prefix:-$found} in
    /usr) home=/usr/lib/dlp-ecu bin=/usr/bin lib=/usr/lib ;;
    *) home=/opt/dlp-ecu bin=/usr/local/bin lib=/usr/local/lib ;;
    esac
    unit=$lib/systemd/system/dlp-ecu@.service
    sleeper=$lib/systemd/system/dlp-ecu-sleep.service
    before_sleep=$lib/systemd/system/sleep.target.requires

    for folder in $home/releases $bin $lib/sysusers.d $lib/udev/rules.d $unit.d $before_sleep $etc /etc/systemd/system $state; do
        case $(realpath -m "$root$folder") in
        "$root"/*) ;;
        *) fail "a symbolic link leads from $root$folder out of $root; run this in a chroot there instead" ;;
        esac
    done
}

# Whether the files go to the system that is running, and not into an image.
live() {
    [ -z "$root" ] && [ -d /run/systemd/system ] && ! systemd-detect-virt --quiet --chroot
}

check_rights() {
    if [ -n "$root" ]; then
        { mkdir -p "$root" && [ -w "$root" ]; } 2>/dev/null || fail "cannot write to $root"
    else
        [ "$(id -u)" = 0 ] || fail "run this as root, or stage into a folder with --root DIR"
        command -v systemd-sysusers >/dev/null || fail "this needs systemd"
    fi
}

check_python() {
    "$python" -I -c 'import sys, pip; sys.exit(sys.version_info < (3, 11) or int(pip.__version__.split(".")[0]) < 23)' \
        2>/dev/null || fail "$python must be Python 3.11 or later with pip 23 or later (Debian: python3-pip)"
    case $("$python" -I -c 'import sys; print(sys.base_prefix)') in
    /root/* | /home/*) fail "$python lies in a home directory, which the service cannot see; name another in \$PYTHON" ;;
    esac
}

check_names() {
    for name in $names; do
        [ ${#name} -le 47 ] || [ -e "$root$etc/$name.toml" ] ||
            fail "'$name' is longer than 47 characters, which leaves no room for a vehicle's ID"
    done
}

check_secrets() {
    live || for file in "$root$etc"/*.uds-secret; do
        [ ! -f "$file" ] || [ -L "$file" ] ||
            fail "$file unlocks every vehicle with this image; delete it, or make it a link to the factory partition"
    done
}

# Leaves a list with commas, as pip takes it.
choose_extras() {
    kept=$(cat "$root$(readlink "$root$home/current" || echo "$home")/extras" 2>/dev/null || true)
    case $extras in *none*) kept= ;; esac
    extras=$(echo "$kept $extras" | tr ' ,' '\n' | sed '/^none$/d; /^$/d' | sort -u | paste -sd,)
}

pip() {
    "$python" -I -m pip --disable-pip-version-check --no-cache-dir --quiet "$@"
}

build_wheels() {
    [ -f "$here/../pyproject.toml" ] || fail "$here is not in a checkout; give --wheels DIR"
    wheels=$(mktemp -d)
    trap 'rm -rf "$wheels"' EXIT
    pip wheel --constraint "$here/../constraints.txt" --wheel-dir "$wheels" "$(dirname "$here")${extras:+[$extras]}" ||
        fail "could not build the wheels; without a network, give --wheels DIR"
}

lock() {
    mkdir -p "$root$home/releases"
    exec 9<"$root$home"
    flock -n 9 || fail "another installer is running"
}

# Each release has an environment of its own, so a running daemon never sees its files change.
unpack_release() {
    set -- "$wheels"/dlp_ecu-*.whl
    version=$(basename "$1" | cut -d- -f2)
    digest=$({ cd "$wheels" && sha256sum ./*.whl && "$python" -V && echo "$python$extras"; } | sha256sum | cut -c1-8)
    release=$home/releases/$version-$digest
    files=$root$release
    [ ! -e "$files/complete" ] || return 0
    echo "installing $version${extras:+ with $extras} into $files"
    rm -rf "$files"
    "$python" -I -m venv --without-pip "$files"
    if ! pip --python "$files/bin/python" install ${root:+--no-compile} --no-index --find-links "$wheels" "$1${extras:+[$extras]}" ||
        ! PYTHONDONTWRITEBYTECODE=1 "$files/bin/dlp-ecu" --version >/dev/null; then
        rm -rf "$files"
        fail "the wheels in $wheels do not install and run on this machine${extras:+ with $extras}; nothing was changed"
    fi
    [ -z "$root" ] || "$python" -I "$here/relocate.py" "$root" "$release"
    echo "$extras" >"$files/extras"
    sync -f "$files"
    touch "$files/complete"
}

running() {
    live || return 0
    systemctl list-units --plain --no-legend --state=active,activating 'dlp-ecu@*.service' |
        sed 's/^dlp-ecu@\([^ ]*\)\.service.*/\1/'
}

# A unit that runs, or will at the next boot, must still start. Any other config may be unfinished, as the example is.
# An image's configs name files that only the vehicle has, so they cannot be checked here.
check_configs() {
    live || return 0
    for file in "$etc"/*.toml; do
        [ -e "$file" ] || continue
        service=dlp-ecu@$(basename "$file" .toml)
        if "$release/bin/dlp-ecu" check config "$file" >/dev/null; then
            continue
        elif running | grep -qxF "${service#*@}" || systemctl is-enabled --quiet "$service" 2>/dev/null; then
            fail "$version refuses $file; nothing was changed. Mend what is listed above, and run this again"
        fi
        echo "next: mend what is listed above in $file; until then $service cannot start"
    done
}

# put MODE FROM TO. A file is either the old one or the new one, whenever the power goes.
put() {
    install -D -m "$1" "$2" "$root$3.new"
    sync "$root$3.new"
    mv -fT "$root$3.new" "$root$3"
}

link() {
    ln -sfn "$1" "$root$2.new"
    mv -fT "$root$2.new" "$root$2"
}

# Running units restart when this changes.
fingerprint() {
    { echo "$release" && cat "$here/dlp-ecu@.service"; } | sha256sum
}

put_system_files() {
    put 644 "$here/dlp-ecu.sysusers" $lib/sysusers.d/dlp-ecu.conf
    # A read-only /etc cannot gain the user at boot. But a tree that is no whole system must not gain an /etc/passwd.
    if [ -z "$root" ]; then
        systemd-sysusers $lib/sysusers.d/dlp-ecu.conf
    elif [ ! -f "$root/etc/passwd" ] || ! systemd-sysusers --root "$root" - <"$here/dlp-ecu.sysusers"; then
        echo "next: once the image is whole, add the user to it: systemd-sysusers --root IMAGE"
    fi
    put 644 "$here/60-dlp-ecu.rules" $lib/udev/rules.d/60-dlp-ecu.rules
    put 755 "$here/dlp-ecu-back-off" $bin/dlp-ecu-back-off
    put 644 "$here/dlp-ecu@.service" $unit
    printf '[Unit]\nRequiresMountsFor=%s\n' $home | put 644 /dev/stdin $unit.d/program.conf
    put 755 "$here/sleep-hook" $bin/dlp-ecu-sleep
    put 644 "$here/dlp-ecu-sleep.service" $sleeper
    mkdir -p "$root$etc" "$root$state" "$root$before_sleep"
    link ../dlp-ecu-sleep.service $before_sleep/dlp-ecu-sleep.service
}

switch_release() {
    old=$(readlink "$root$home/current" || true)
    if [ "$old" != "$release" ]; then
        [ -z "$old" ] || link "$old" $home/previous
        link "$release" $home/current
    fi
    link $home/current/bin/dlp-ecu $bin/dlp-ecu
    sync -f "$root$home"
}

set_up_unit() {
    if [ ! -e "$root$etc/$1.toml" ] && [ ! -L "$root$etc/$1.toml" ]; then
        live && start="--now" || start=${root:+--root $root}
        sed "s/^unit = \"[^\"]*\"/unit = \"$1-{first_start}\"/" "$here/example.toml" | put 644 /dev/stdin "$etc/$1.toml"
        echo "next: in $root$etc/$1.toml, replace each value marked EXAMPLE and delete its mark; until then the unit cannot start"
        echo "next: once 'dlp-ecu check config' accepts it: systemctl enable ${start:+$start }dlp-ecu@$1"
    fi
}

reload() {
    systemctl daemon-reload
    if udevadm control --reload; then
        udevadm trigger --settle -s i2c-dev -s gpio -s spidev -s hwmon
    fi
}

restart_units() {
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
    for folder in "$root$home"/releases/*; do
        [ "$folder" = "$files" ] || [ "$folder" = "$root$(readlink "$root$home/previous")" ] || rm -rf "$folder"
    done
}

install_release() {
    check_names
    check_secrets
    check_python
    check_rights
    choose_extras
    [ -n "$wheels" ] || build_wheels
    lock
    unpack_release
    [ "$release" = "$(readlink "$root$home/current")" ] || check_configs
    put_system_files
    switch_release
    for name in $names; do
        set_up_unit "$name"
    done
    if live; then
        reload
        restart_units
    fi
    remove_old_releases
    echo "dlp-ecu $version is installed${root:+ in $root}"
}

# The user stays, as it owns the data.
remove() {
    [ -d "$root$home/releases" ] || fail "this installer has put no dlp-ecu ${root:+in }${root:-on this system}"
    check_rights
    lock
    for name in $(running); do
        echo "stopping dlp-ecu@$name"
        systemctl stop "dlp-ecu@$name" # which parks the DMD, and needs the program for it
    done
    rm -f "$root"/etc/systemd/system/*.wants/dlp-ecu@*.service
    for file in $unit $unit.d/program.conf $bin/dlp-ecu $bin/dlp-ecu-back-off $bin/dlp-ecu-sleep \
        $sleeper $before_sleep/dlp-ecu-sleep.service \
        $lib/sysusers.d/dlp-ecu.conf $lib/udev/rules.d/60-dlp-ecu.rules; do
        rm -f "$root$file"
    done
    rmdir "$root$unit.d" "$root$before_sleep" 2>/dev/null || true
    rm -rf "$root${home:?}"
    ! live || reload
    echo "dlp-ecu is removed; $root$etc and $root$state are kept"
}

read_arguments "$@"
choose_paths
if [ -n "$uninstall" ]; then
    remove
else
    install_release
fi
