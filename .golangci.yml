version: "2"

run:
  allow-serial-runners: true
  build-tags: [slow]

linters:
  default: standard
  enable:
    - bidichk
    - depguard
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - makezero
    - nilnesserr
    - nolintlint
    - nosprintfhostport
    - reassign
  settings:
    # Imports run down the layers of docs/architecture.md, never up. The rules go from the
    # bottom to the top, and name what a layer may import from this module or, where that is
    # the shorter list, what it may not.
    depguard:
      rules:
        balancer:
          list-mode: lax
          files:
            - "${config-path}/balancer/*.go"
            - "!$test"
          deny: &upward
            - pkg: callgate/
              desc: &why imports run down the layers of docs/architecture.md
        basics:
          list-mode: lax
          files:
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile}/*.go"
            - "!$test"
          allow:
            - callgate/internal/printable
          deny: *upward
        parts:
          list-mode: lax
          files:
            - "${config-path}/tlsconf/*.go"
            - "${config-path}/internal/{fleet,fleet/spec,call/access,call/dial,call/httpwire,call/listener,call/relay,call/wsframe}/*.go"
            - "!$test"
          allow:
            - callgate/balancer
            - callgate/internal/buildinfo
            - callgate/internal/call/access
            - callgate/internal/call/dial
            - callgate/internal/call/httpwire
            - callgate/internal/call/listener
            - callgate/internal/call/relay
            - callgate/internal/call/wsframe
            - callgate/internal/fleet$
            - callgate/internal/fleet/spec
            - callgate/internal/logging
            - callgate/internal/metrics
            - callgate/internal/printable
            - callgate/internal/textfile
          deny: *upward
        fleets:
          list-mode: lax
          files:
            - "${config-path}/healthcheck/*.go"
            - "${config-path}/internal/{config,fleet/discovery,fleet/redisstore,fleet/roster,fleet/statefile}/*.go"
            - "!$test"
          allow:
            - callgate/balancer
            - callgate/healthcheck
            - callgate/internal/buildinfo
            - callgate/internal/call/access
            - callgate/internal/call/dial
            - callgate/internal/call/httpwire
            - callgate/internal/call/listener
            - callgate/internal/call/relay
            - callgate/internal/call/wsframe
            - callgate/internal/config
            - callgate/internal/fleet
            - callgate/internal/logging
            - callgate/internal/metrics
            - callgate/internal/printable
            - callgate/internal/textfile
            - callgate/tlsconf
          deny: *upward
        calls:
          files:
            - "${config-path}/internal/{call/attempt,call/history,call/history/store,call/live,call/outbound}/*.go"
            - "!$test"
          deny:
            - {pkg: callgate/proxy, desc: *why}
            - {pkg: callgate/admin, desc: *why}
            - {pkg: callgate/internal/adminapi, desc: *why}
            - {pkg: callgate/internal/app/, desc: *why}
            - {pkg: callgate/internal/cli/, desc: *why}
            - {pkg: callgate/internal/sim/, desc: *why}
            - {pkg: callgate/test/, desc: *why}
        proxy:
          files:
            - "${config-path}/proxy/*.go"
            - "!$test"
          deny:
            - {pkg: callgate/admin, desc: *why}
            - {pkg: callgate/internal/adminapi, desc: *why}
            - {pkg: callgate/internal/app/, desc: *why}
            - {pkg: callgate/internal/cli/, desc: *why}
            - {pkg: callgate/internal/sim/, desc: *why}
            - {pkg: callgate/test/, desc: *why}
        adminapi:
          files:
            - "${config-path}/internal/adminapi/**"
            - "!$test"
          deny:
            - {pkg: callgate/proxy, desc: *why}
            - {pkg: callgate/admin, desc: *why}
            - {pkg: callgate/internal/app/, desc: *why}
            - {pkg: callgate/internal/cli/, desc: *why}
            - {pkg: callgate/internal/sim/, desc: *why}
            - {pkg: callgate/test/, desc: *why}
        admin:
          files:
            - "${config-path}/admin/*.go"
            - "!$test"
          deny:
            - {pkg: callgate/proxy, desc: *why}
            - {pkg: callgate/internal/app/, desc: *why}
            - {pkg: callgate/internal/cli/, desc: *why}
            - {pkg: callgate/internal/sim/, desc: *why}
            - {pkg: callgate/test/, desc: *why}
        app:
          files:
            - "${config-path}/internal/app/**"
            - "!$test"
          deny:
            - {pkg: callgate/internal/cli/, desc: *why}
            - {pkg: callgate/internal/sim/, desc: *why}
            - {pkg: callgate/test/, desc: *why}
        sim:
          list-mode: lax
          files:
            - "${config-path}/internal/sim/**"
            - "!$test"
          allow:
            - callgate/internal/buildinfo
            - callgate/internal/call/access
            - callgate/internal/call/dial
            - callgate/internal/call/httpwire
            - callgate/internal/call/listener
            - callgate/internal/call/relay
            - callgate/internal/call/wsframe
            - callgate/internal/logging
            - callgate/internal/metrics
            - callgate/internal/printable
            - callgate/internal/sim/
            - callgate/internal/textfile
          deny: *upward
        commands:
          files:
            - "${config-path}/internal/cli/**"
            - "${config-path}/cmd/callgate/*.go"
            - "!$test"
          deny:
            - {pkg: callgate/test/, desc: *why}
        # A new package can import nothing of ours until it is given a layer above.
        unplaced:
          list-mode: lax
          files:
            - "${config-path}/internal/**"
            - "!${config-path}/internal/{buildinfo,logging,metrics,printable,textfile}/*.go"
            - "!${config-path}/internal/{fleet,fleet/spec,call/access,call/dial,call/httpwire,call/listener,call/relay,call/wsframe}/*.go"
            - "!${config-path}/internal/{config,fleet/discovery,fleet/redisstore,fleet/roster,fleet/statefile}/*.go"
            - "!${config-path}/internal/{call/attempt,call/history,call/history/store,call/live,call/outbound}/*.go"
            - "!${config-path}/internal/{adminapi,app,cli,sim}/**"
            - "!$test"
          deny: *upward
    errorlint:
      # Choosing not to wrap an error is no bug.
      errorf: false
    govet:
      enable: [nilness, unusedwrite]
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      checks: [SA*, S1*]
  exclusions:
    # Close, Flush and printing to a terminal, whose errors leave nothing to do.
    presets: [std-error-handling]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
