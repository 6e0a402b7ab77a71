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
    # bottom to the top: each names a layer, and the folders that may not import it.
    depguard:
      rules:
        balancer:
          files: ["${config-path}/balancer/**", "!$test"]
          deny:
            - {pkg: callgate/, desc: the balancer imports nothing of ours}
        formats:
          files:
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile}/**"
            - "!$test"
          deny:
            - {pkg: callgate/tlsconf, desc: &why imports run down the layers of docs/architecture.md}
            - {pkg: callgate/internal/audio, desc: *why}
            - {pkg: callgate/internal/carrier, desc: *why}
            - {pkg: callgate/internal/fleet, desc: *why}
        wire:
          files:
            - "${config-path}/tlsconf/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet}/**"
            - "!$test"
          deny:
            - {pkg: callgate/internal/wire/, desc: *why}
        access-and-probes:
          files:
            - "${config-path}/tlsconf/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire}/**"
            - "!$test"
          deny:
            - {pkg: callgate/healthcheck, desc: *why}
            - {pkg: callgate/internal/access, desc: *why}
        config:
          files:
            - "${config-path}/{tlsconf,healthcheck}/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access}/**"
            - "!$test"
          deny:
            - {pkg: callgate/internal/config, desc: *why}
        membership:
          files:
            - "${config-path}/{tlsconf,healthcheck}/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access,config}/**"
            - "!$test"
          deny:
            - {pkg: callgate/internal/membership/, desc: *why}
        call:
          files:
            - "${config-path}/{tlsconf,healthcheck}/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access,config,membership}/**"
            - "!$test"
          deny:
            - {pkg: callgate/internal/call/, desc: *why}
        proxy:
          files:
            - "${config-path}/{tlsconf,healthcheck}/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access,config,membership,call}/**"
            - "!$test"
          deny:
            - {pkg: callgate/proxy, desc: *why}
        adminapi:
          files:
            - "${config-path}/{tlsconf,healthcheck,proxy}/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access,config,membership,call}/**"
            - "!$test"
          deny:
            - {pkg: callgate/internal/adminapi, desc: *why}
        admin:
          files:
            - "${config-path}/{tlsconf,healthcheck,proxy}/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access,config,membership,call,adminapi}/**"
            - "!$test"
          deny:
            - {pkg: callgate/admin, desc: *why}
        app:
          files:
            - "${config-path}/{tlsconf,healthcheck,proxy,admin}/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access,config,membership,call,adminapi}/**"
            - "!$test"
          deny:
            - {pkg: callgate/internal/app/, desc: *why}
        sim:
          files:
            - "${config-path}/{tlsconf,healthcheck,proxy,admin}/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access,config,membership,call,adminapi,app}/**"
            - "!$test"
          deny:
            - {pkg: callgate/internal/sim/, desc: *why}
        cli:
          files:
            - "${config-path}/{tlsconf,healthcheck,proxy,admin}/**"
            - "${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access,config,membership,call,adminapi,app,sim}/**"
            - "!$test"
          deny:
            - {pkg: callgate/internal/cli/, desc: *why}
        tests:
          files: ["!${config-path}/test/**", "!**/*test/*.go", "!$test"]
          deny:
            - {pkg: callgate/test/, desc: *why}
        # A new folder can import nothing of ours until it is given a layer above.
        unplaced:
          files:
            - "${config-path}/internal/**"
            - "!${config-path}/internal/{buildinfo,logging,metrics,printable,textfile,audio,carrier,fleet,wire,access,config,membership,call,adminapi,app,sim,cli}/**"
            - "!$test"
          deny:
            - {pkg: callgate/, desc: *why}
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
