version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - gocritic
    - gosec
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    gosec:
      excludes:
        - G304 # Reading the files that an operator names is the job.
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests and the demo start processes, and use fixed secrets and seeds, on purpose.
      - path: (_test\.go|^e2e/|^internal/lab/|/storetest/|/mint/)
        linters: [gosec]
      # The tests' helpers are exported only to be shared, and have a comment where the name does not say it all.
      - path: ^(e2e/rig|internal/lab)/
        linters: [revive]
        text: "^exported: exported .* should have comment"

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/rescind/rescind]
