# Read by deploy/release. Sources are relative to the tree that it stages.
name: callgate
arch: ${ARCH}
version: ${VERSION}
section: net
maintainer: ${MAINTAINER}
description: |
  WebSocket ingress for voice calls
  Routes each call from a phone carrier to a fleet of voice-bot workers that
  has room for it, and upgrades without cutting calls.
depends: [passwd]
contents:
  - {src: callgate, dst: /usr/bin/callgate}
  - {src: systemd/*.service, dst: /lib/systemd/system/}
  - {src: examples/*, dst: /usr/share/callgate/}
  - {src: prometheus/*, dst: /usr/share/callgate/prometheus/}
  - {src: grafana/*, dst: /usr/share/callgate/grafana/}
  - {src: keepalived/*, dst: /usr/share/callgate/keepalived/}
  - {src: docs, dst: /usr/share/doc/callgate, type: tree}
  - {src: THIRD-PARTY-NOTICES, dst: /usr/share/doc/callgate/THIRD-PARTY-NOTICES}
  - {src: changelog.gz, dst: /usr/share/doc/callgate/changelog.gz, file_info: {mode: 0644}}
  - {src: man/*, dst: /usr/share/man/man1/}
  - {src: completions/callgate.bash, dst: /usr/share/bash-completion/completions/callgate}
  - {src: completions/callgate.zsh, dst: /usr/share/zsh/vendor-completions/_callgate}
  - {src: completions/callgate.fish, dst: /usr/share/fish/vendor_completions.d/callgate.fish}
  - {src: needrestart.conf, dst: /etc/needrestart/conf.d/callgate.conf, type: config, file_info: {mode: 0644}}
  - {src: lintian-overrides, dst: /usr/share/lintian/overrides/callgate, file_info: {mode: 0644}}
scripts:
  postinstall: postinst
  preremove: prerm
  postremove: postrm
