# Every target builds against the patched gVisor: see docs/develop/building.md.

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
BIN ?= bin

# The other supported versions of gVisor. The older is wireguard-go's.
OLDER_GVISOR = v0.0.0-20250503011706-39ed1f5ac29c
NEWER_GVISOR = v0.0.0-20261203234649-79e94b173005
NEWER_GO = 1.27.3
# GVISOR is a version, or "newer", or empty for the one in go.mod. GVISOR_GO is the Go that builds it.
GVISOR =
GVISOR_VERSION = $(patsubst newer,$(NEWER_GVISOR),$(GVISOR))
GVISOR_GO ?= $(if $(filter $(NEWER_GVISOR),$(GVISOR_VERSION)),$(NEWER_GO),$(patsubst go%,%,$(firstword $(shell $(GO) env GOVERSION))))

# With -trimpath, Go's build cache survives a change of the fork's directory.
export GOFLAGS := $(shell $(GO) env GOFLAGS) -trimpath

# Starts a command line that uses the fork, and stops it if none can be made.
FORKED = GOWORK=$$(GOWORK=off $(GO) run ./internal/cmd/mkfork) && export GOWORK &&

# The packages of gVisor that hold glue.
GLUED = $(addprefix gvisor.dev/gvisor/,pkg/tcpip pkg/tcpip/stack pkg/tcpip/transport/tcp pkg/sentry/socket/netstack runsc/boot runsc/sandbox runsc/specutils \
	runsc/config runsc/container pkg/sentry/fsimpl/gofer pkg/sentry/fsimpl/overlay pkg/sentry/fsimpl/host pkg/sentry/fsimpl/devpts pkg/sentry/syscalls/linux \
	pkg/sentry/kernel pkg/sentry/time pkg/sentry/platform/systrap pkg/tcpip/link/fdbased pkg/tcpip/link/stopfd)

.PHONY: test-older test-newer test-gvisor test-runsc-newer test-tsnet build runsc dist test integration bench-binaries bench-roam bench-importers bench-integration stock-runsc mutate cross lint clean

# Through the environment, as a tag's name may hold what the shell would run.
build dist: export VERSION := $(VERSION)
VERSION_VARIABLE = github.com/uto-stack/uto-stack/internal/toolchain/rebuild.originalVersion

build:
	export CGO_ENABLED=0 && $(FORKED) $(GO) build -ldflags "$(GO_LDFLAGS) -X $(VERSION_VARIABLE)=$$VERSION" -o bin/uto-stack ./cmd/uto-stack

# For example: make runsc GVISOR=newer. The shim of another version is built in gVisor's own module.
runsc:
ifeq ($(GVISOR),)
	export CGO_ENABLED=0 && $(FORKED) $(GO) build -tags runsc -o '$(BIN)/uto-runsc' ./cmd/uto-runsc
	CGO_ENABLED=0 GOWORK=off $(GO) build -C cmd/containerd-shim-runsc-v1 -o '$(abspath $(BIN))/containerd-shim-runsc-v1' gvisor.dev/gvisor/shim
else
	export CGO_ENABLED=0 GOWORK=off GOTOOLCHAIN=go$(GVISOR_GO) && \
	workspace=$$($(GO) run ./internal/cmd/mkfork -gvisor $(GVISOR_VERSION)) && \
	GOWORK="$$workspace" $(GO) build -tags runsc -o '$(BIN)/uto-runsc' ./cmd/uto-runsc && \
	stock=$$($(GO) list -m -f '{{.Dir}}' gvisor.dev/gvisor@$(GVISOR_VERSION)) && \
	$(GO) build -C "$$stock" -o '$(abspath $(BIN))/containerd-shim-runsc-v1' ./shim
endif

dist:
	GOWORK=off $(GO) run ./internal/cmd/mkdist -version "$$VERSION" -out '$(DIST)' -newer-gvisor $(NEWER_GVISOR) -newer-go $(NEWER_GO) $(ARCHS)

test:
	$(FORKED) $(GO) test $(TESTFLAGS) $(PKGS)

# For example: make mutate MUTATE='-budget 2s ./congestion ./internal/checks/tcptest'
mutate:
	@$(FORKED) $(GO) run ./internal/cmd/mutate $(MUTATE)

# The TCP tests on the other supported versions of gVisor.
test-older: GVISOR = $(OLDER_GVISOR)
test-newer: GVISOR = $(NEWER_GVISOR)
# For example: make test-gvisor GVISOR=v0.0.0-20250828211149-1f30edfbb5d4
# The second workspace has the same version unpatched, for stocktrace to compare with.
test-older test-newer test-gvisor:
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	GOWORK=off $(GO) build -o "$$scratch/mkfork" ./internal/cmd/mkfork && \
	export GOTOOLCHAIN=go$(GVISOR_GO) GOWORK="$$scratch/fork.work" STOCK_GOWORK="$$scratch/stock.work" && \
	patched=$$("$$scratch/mkfork" -netstack $(or $(GVISOR_VERSION),$(error set GVISOR to a version of gVisor))) && \
	workspace='go $(GVISOR_GO)\nuse "%s"\nreplace gvisor.dev/gvisor => %s\n' && \
	printf "$$workspace" "$$PWD" "\"$$patched\"" >"$$GOWORK" && \
	printf "$$workspace" "$$PWD" 'gvisor.dev/gvisor $(GVISOR_VERSION)' >"$$STOCK_GOWORK" && \
	$(GO) test $(TESTFLAGS) $(addprefix ./internal/checks/,tcptest wirescript stocktrace) ./stack && \
	$(GO) test $(TESTFLAGS) ./internal/checks/chaos -seeds 60

# Compiles Tailscale's tsnet on the fork, and never starts it. Needs root, as all of integration/ does.
test-tsnet:
	$(FORKED) $(GO) test -tags integration,tsnet -count=1 -timeout 20m -run Tsnet $(TESTFLAGS) ./integration

# Needs root. The tests make network namespaces of their own. With GVISOR, only uto-runsc has that version.
integration:
ifeq ($(GVISOR),)
	$(FORKED) $(GO) test -tags integration -count=1 -timeout 20m $(TESTFLAGS) ./integration/...
else
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && $(MAKE) runsc BIN="$$scratch" && \
	$(FORKED) $(GO) test -tags integration -count=1 -timeout 20m ./integration $(TESTFLAGS) -runsc "$$scratch/uto-runsc" -runsc-gvisor $(GVISOR_VERSION)
endif

# Needs root. These tests reach each of the sandbox's edits. "make integration GVISOR=newer" runs all.
RUNSC_TESTS = ProgramsDo Suspend FileCapability Restore Checkpoint Rootless SocketOptions ^TestRuntime DockerRuntime DockerReconnect Pods ContainerHas RunHas \
	SandboxUser SandboxObeys SandboxConnectsOnly SandboxSocket SandboxLeaves SandboxWrites SandboxPasses SandboxRaises SandboxesReach Borrowed
test-runsc-newer:
	$(MAKE) integration GVISOR=newer TESTFLAGS="$(TESTFLAGS) -run '$$(echo $(RUNSC_TESTS) | tr ' ' '|')'"

# The benchmarks need root. Each is a subcommand of internal/checks/bench.
# For example: make bench-paths BENCHFLAGS='-rows spike -runs 1'
bench-%:
	@$(FORKED) GO=$(GO) $(GO) run ./internal/checks/bench $* $(BENCHFLAGS)
bench-cost: build bench-binaries
bench-pairs: bench-binaries
bench-sandbox: runsc stock-runsc

# The rivals are part of the command, and run on stock gVisor.
bench-roam: build runsc
	GOWORK=off CGO_ENABLED=0 $(GO) build -o bin/bench ./internal/checks/bench
	@bin/bench roam $(BENCHFLAGS)

# The real tsnet and gvisor-tap-vsock, with the fork off and on.
bench-importers:
	$(FORKED) $(GO) test -tags integration,tsnet -timeout 30m -run None -bench Importers -benchtime 1x $(BENCHFLAGS) ./integration

# What the integration tests' own set-ups take in time.
bench-integration:
	$(FORKED) $(GO) test -tags integration -run None -bench . -benchtime 1x $(BENCHFLAGS) ./integration

# Stock is the same gVisor, unpatched.
bench-binaries:
	export CGO_ENABLED=0 && GOWORK=off $(GO) test -c -o bin/bench-stock.test ./internal/checks/bench/cost && \
	$(FORKED) $(GO) test -c -o bin/bench-fork.test ./internal/checks/bench/cost && $(GO) test -c -o bin/congestion.test ./congestion

stock-runsc:
	GOWORK=off CGO_ENABLED=0 $(GO) build -o bin/stock-runsc gvisor.dev/gvisor/runsc

# The command compiles for every laptop, and the patched TCP also for a browser, as Tailscale needs.
cross:
	export CGO_ENABLED=0 && $(FORKED) GOOS=darwin $(GO) build -o /dev/null ./cmd/uto-stack && GOOS=windows $(GO) build -o /dev/null ./cmd/uto-stack && \
	GOOS=js GOARCH=wasm $(GO) build gvisor.dev/gvisor/pkg/tcpip/transport/tcp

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
