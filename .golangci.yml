version: "2"

run:
  build-tags: [integration]
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - makezero
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - reassign
    - revive
    - unconvert
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # A name that ends in Min is a minimum here, never a number of minutes.
      - linters: [revive]
        text: 'time-naming: .* suffix "Min"'
    # In the patched tree only the glue is ours: this matches all but uto*.go.
    paths: [&gvisor '/gvisor/[0-9a-f]{32}/.*/([^u/]|u[^t/]|ut[^o/])[^/]*$']

formatters:
  enable: [gofmt]
  exclusions:
    paths: [*gvisor]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
