# Every target builds against the patched gVisor: see docs/fork.md.

GO ?= go
GOLANGCI_LINT ?= golangci-lint
# For example: make test PKGS=./stack TESTFLAGS='-race -run Timeout'
PKGS ?= ./...
TESTFLAGS ?=
# For example: make dist VERSION=v1.2.3 ARCHS=arm64
VERSION ?= $(shell git describe --always 2>/dev/null)
GO_LDFLAGS ?=
ARCHS ?= amd64 arm64
DIST ?= dist

# With -trimpath, Go's build cache survives a change of the fork's directory.
export GOFLAGS := $(shell $(GO) env GOFLAGS) -trimpath

# Starts a command line that uses the fork, and stops it if none can be made.
FORKED = GOWORK=$$(GOWORK=off $(GO) run ./internal/cmd/mkfork) && export GOWORK &&

# The packages of gVisor that hold glue.
GLUED = $(addprefix gvisor.dev/gvisor/,pkg/tcpip pkg/tcpip/stack pkg/tcpip/transport/tcp pkg/sentry/socket/netstack runsc/boot runsc/sandbox runsc/specutils runsc/version \
	runsc/config runsc/container pkg/sentry/fsimpl/gofer pkg/sentry/fsimpl/overlay pkg/sentry/syscalls/linux)

.PHONY: test-older test-newer test-gvisor test-tsnet build runsc dist test integration bench bench-binaries bench-pairs bench-paths bench-roam bench-sandbox mutate lint clean

# Through the environment, as a tag's name may hold what the shell would run.
build dist: export VERSION := $(VERSION)
VERSION_VARIABLE = github.com/uto-stack/uto-stack/internal/toolchain/rebuild.originalVersion

build:
	export CGO_ENABLED=0 && $(FORKED) $(GO) build -ldflags "$(GO_LDFLAGS) -X $(VERSION_VARIABLE)=$$VERSION" -o bin/uto-stack ./cmd/uto-stack

runsc:
	export CGO_ENABLED=0 && $(FORKED) $(GO) build -tags runsc -o bin/uto-runsc ./cmd/uto-runsc
	CGO_ENABLED=0 GOWORK=off $(GO) build -C cmd/containerd-shim-runsc-v1 -o ../../bin/containerd-shim-runsc-v1 gvisor.dev/gvisor/shim

dist:
	GOWORK=off $(GO) run ./internal/cmd/mkdist -version "$$VERSION" -out '$(DIST)' $(ARCHS)

test:
	$(FORKED) $(GO) test $(TESTFLAGS) $(PKGS)

# For example: make mutate MUTATE='-budget 2s ./congestion ./internal/checks/tcptest'
mutate:
	@$(FORKED) $(GO) run ./internal/cmd/mutate $(MUTATE)

# The TCP tests on the other supported versions of gVisor. The older is wireguard-go's.
OLDER_GVISOR = v0.0.0-20250503011706-39ed1f5ac29c
NEWER_GVISOR = v0.0.0-20261203234649-79e94b173005
NEWER_GO = 1.27.3
test-older: GVISOR = $(OLDER_GVISOR)
test-newer: GVISOR = $(NEWER_GVISOR)
test-newer: GVISOR_GO = $(NEWER_GO)
# For example: make test-gvisor GVISOR=v0.0.0-20250828211149-1f30edfbb5d4
GVISOR_GO ?= $(patsubst go%,%,$(firstword $(shell $(GO) env GOVERSION)))
# The second workspace has the same version unpatched, for stocktrace to compare with.
test-older test-newer test-gvisor:
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	GOWORK=off $(GO) build -o "$$scratch/mkfork" ./internal/cmd/mkfork && \
	export GOTOOLCHAIN=go$(GVISOR_GO) GOWORK="$$scratch/fork.work" STOCK_GOWORK="$$scratch/stock.work" && \
	patched=$$("$$scratch/mkfork" -netstack $(or $(GVISOR),$(error set GVISOR to a version of gVisor))) && \
	workspace='go $(GVISOR_GO)\nuse "%s"\nreplace gvisor.dev/gvisor => %s\n' && \
	printf "$$workspace" "$$PWD" "\"$$patched\"" >"$$GOWORK" && \
	printf "$$workspace" "$$PWD" 'gvisor.dev/gvisor $(GVISOR)' >"$$STOCK_GOWORK" && \
	$(GO) test $(TESTFLAGS) $(addprefix ./internal/checks/,tcptest wirescript stocktrace) ./stack && \
	$(GO) test $(TESTFLAGS) ./internal/checks/chaos -seeds 60

# Compiles Tailscale's tsnet on the fork, and never starts it. Needs root, as all of integration/ does.
test-tsnet:
	$(FORKED) $(GO) test -tags integration,tsnet -count=1 -timeout 20m -run Tsnet $(TESTFLAGS) ./integration

# Needs root. The tests make network namespaces of their own.
integration:
	$(FORKED) $(GO) test -tags integration -count=1 -timeout 20m $(TESTFLAGS) ./integration/...

# Stock is the same gVisor, unpatched.
bench-binaries:
	export CGO_ENABLED=0 && GOWORK=off $(GO) test -c -o bin/bench-stock.test ./internal/checks/bench && \
	$(FORKED) $(GO) test -c -o bin/bench-fork.test ./internal/checks/bench && $(GO) test -c -o bin/congestion.test ./congestion

# Needs root, slirp4netns and pasta.
ROUNDS ?= 6
bench: build bench-binaries
	@GO=$(GO) internal/checks/bench/run.sh "$(CURDIR)/bin" $(ROUNDS)

# Needs root. For example: make bench-pairs BENCHFLAGS='-bench MemoryConnect -rounds 300'
bench-pairs: bench-binaries
	@GOWORK=off $(GO) run ./internal/cmd/benchpairs $(BENCHFLAGS)

# Needs root. For example: make bench-paths BENCHFLAGS='-rows spike -runs 1'
bench-paths:
	@$(FORKED) $(GO) run ./internal/cmd/benchpaths $(BENCHFLAGS)

# Needs root. The rivals run on stock gVisor. For example: make bench-roam BENCHFLAGS='-rows resume,bulk -runs 1'
bench-roam: build runsc
	GOWORK=off CGO_ENABLED=0 $(GO) build -o bin/benchroam ./internal/cmd/benchroam
	@bin/benchroam $(BENCHFLAGS)

# Needs root and iperf3. Stock runsc comes from the same gVisor, unpatched.
bench-sandbox: runsc
	GOWORK=off CGO_ENABLED=0 $(GO) build -o bin/stock-runsc gvisor.dev/gvisor/runsc
	@GOWORK=off $(GO) run ./internal/cmd/benchsandbox $(BENCHFLAGS)

# The glue compiles only inside gVisor, so it is checked there, as uto_*.go.
# golangci-lint vets it too and, unlike go vet, can leave out gVisor's files.
lint:
	export CGO_ENABLED=0 && $(FORKED) \
	glue=$$($(GO) list -f '{{.Dir}}' $(GLUED)) && \
	$(GO) vet -tags integration,tsnet ./... && \
	$(GOLANGCI_LINT) run --config .golangci.yml --build-tags integration,tsnet,runsc ./... $$glue
	cd examples/wireguard && export GOWORK=off CGO_ENABLED=0 && \
	$(GO) vet ./... && $(GOLANGCI_LINT) run --config ../../.golangci.yml ./...

clean:
	rm -rf bin dist
