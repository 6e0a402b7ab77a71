# Read by deploy/release. Sources are relative to the tree that it stages.
name: callgate
arch: ${ARCH}
version: ${VERSION}
section: net
maintainer: Callgate maintainers
description: |
  WebSocket ingress for voice calls
  Routes each call from a phone carrier to a fleet of voice-bot workers that
  has room for it, and upgrades without cutting calls.
depends: [passwd]
contents:
  - {src: callgate, dst: /usr/bin/callgate}
  - {src: systemd/*.service, dst: /lib/systemd/system/}
  - {src: examples/*, dst: /usr/share/callgate/}
  - {src: docs, dst: /usr/share/doc/callgate, type: tree}
scripts:
  postinstall: postinst
  preremove: prerm
  postremove: postrm
