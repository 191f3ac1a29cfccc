# nooelint: oelint.var.mandatoryvar.HOMEPAGE,oelint.var.suggestedvar.BUGTRACKER,oelint.var.bbclassextend
# Those do not apply: the project has no public address, and is of no use on the build host.
SUMMARY = "Daemon for a TI DLP projector"
DESCRIPTION = "Runs and protects a TI DLP projector on a Linux head unit, with UDS over CAN and MQTT telemetry."
SECTION = "multimedia"
CVE_PRODUCT = "dlp-ecu"
# The project states no licence, and BitBake needs this field. Its owner may set another value.
LICENSE = "CLOSED"

# The source is the checkout that holds this layer.
# nooelint: oelint.vars.fileextrapaths,oelint.vars.outofcontext
FILESEXTRAPATHS:prepend := "${THISDIR}/../../../..:"
SRC_URI = "\
    file://README.md;subdir=${BP} \
    file://dbc;subdir=${BP} \
    file://deploy;subdir=${BP} \
    file://diagnostics;subdir=${BP} \
    file://ecu;subdir=${BP} \
    file://pyproject.toml;subdir=${BP} \
"

inherit features_check python_hatchling systemd useradd

REQUIRED_DISTRO_FEATURES = "systemd"

# Without "cli" there are only `run --config` and `park --config`. It needs python3-typer, which scarthgap lacks.
PACKAGECONFIG ??= ""
PACKAGECONFIG[cli] = ",,,python3-compression python3-typer python3-xml"
PACKAGECONFIG[signing] = ",,,python3-cryptography"

# A .bbappend installs /etc/dlp-ecu/NAME.toml, sets this to dlp-ecu@NAME.service, and enables it.
SYSTEMD_SERVICE:${PN} = "dlp-ecu@.service"
SYSTEMD_AUTO_ENABLE:${PN} = "disable"

USERADD_PACKAGES = "${PN}"
USERADD_PARAM:${PN} = "--system --no-create-home --home-dir / --shell /sbin/nologin --user-group dlp-ecu"
GROUPADD_PARAM:${PN} = "--system i2c; --system gpio; --system spi"

do_install:append() {
    install -D -m 0755 ${S}/deploy/dlp-ecu-back-off ${D}${bindir}/dlp-ecu-back-off
    install -D -m 0644 ${S}/deploy/dlp-ecu@.service ${D}${systemd_system_unitdir}/dlp-ecu@.service
    install -D -m 0755 ${S}/deploy/sleep-hook ${D}${bindir}/dlp-ecu-sleep
    install -D -m 0644 ${S}/deploy/dlp-ecu-sleep.service ${D}${systemd_system_unitdir}/dlp-ecu-sleep.service
    install -d ${D}${systemd_system_unitdir}/sleep.target.requires
    ln -s ../dlp-ecu-sleep.service ${D}${systemd_system_unitdir}/sleep.target.requires/dlp-ecu-sleep.service
    install -D -m 0644 ${S}/deploy/60-dlp-ecu.rules ${D}${nonarch_base_libdir}/udev/rules.d/60-dlp-ecu.rules
    install -d ${D}${sysconfdir}/dlp-ecu ${D}${localstatedir}/lib/dlp-ecu
}

FILES:${PN} += "${systemd_unitdir}"

RDEPENDS:${PN} += "\
    python3-aiomqtt \
    python3-asyncio \
    python3-can \
    python3-cantools \
    python3-codecs \
    python3-core \
    python3-crypt \
    python3-datetime \
    python3-difflib \
    python3-fcntl \
    python3-gpiod \
    python3-io \
    python3-json \
    python3-logging \
    python3-math \
    python3-netclient \
    python3-paho-mqtt \
    python3-pydantic \
    python3-shell \
    python3-smbus2 \
    python3-sqlite3 \
    python3-statistics \
    python3-threading \
    python3-tomllib \
"
