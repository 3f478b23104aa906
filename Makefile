# Every target builds against the patched gVisor: see docs/fork.md.

GO ?= go
GOLANGCI_LINT ?= golangci-lint
# For example: make test PKGS=./stack TESTFLAGS='-race -run Timeout'
PKGS ?= ./...
TESTFLAGS ?=

# With -trimpath, Go's build cache survives a change of the fork's directory.
export GOFLAGS := $(shell $(GO) env GOFLAGS) -trimpath

# Starts a command line that uses the fork, and stops it if none can be made.
FORKED = GOWORK=$$(GOWORK=off $(GO) run ./internal/cmd/mkfork) && export GOWORK &&

.PHONY: build test integration lint clean

build:
	export CGO_ENABLED=0 && $(FORKED) $(GO) build -o bin/uto-stack ./cmd/uto-stack

test:
	$(FORKED) $(GO) test $(TESTFLAGS) $(PKGS)

# Needs root. The tests make network namespaces of their own.
integration:
	$(FORKED) $(GO) test -tags integration -count=1 $(TESTFLAGS) ./integration/...

clean:
	rm -rf bin
