version: "2"

run:
  allow-serial-runners: true

linters:
  default: standard
  enable:
    - bidichk
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - makezero
    - nilnesserr
    - nolintlint
    - nosprintfhostport
    - reassign
  settings:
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
