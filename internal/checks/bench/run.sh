#!/usr/bin/env bash
# Runs the benchmarks of each subject in turns, and compares them with benchstat.
# Usage: run.sh DIR ROUNDS, where DIR holds uto-stack and the test binaries.
set -euo pipefail
declare -r bin=$1
declare -ri rounds=$2
declare -r benchstat=golang.org/x/perf/cmd/benchstat@v0.0.0-20260908200009-22c9c6c9d4da
declare -r results=$bin/bench.txt

((EUID == 0)) || { echo "bench: the kernel's side needs network namespaces: run this as root" >&2; exit 1; }
for tool in slirp4netns pasta; do
	command -v "$tool" >/dev/null || { echo "bench: $tool is missing: install slirp4netns and passt" >&2; exit 1; }
done

measure() {
	local -r subject=$1 build=$2 pattern=$3
	echo "tcp: $subject"
	"$bin/$build.test" -tcp "$subject" -command "$bin/uto-stack" -test.run None -test.bench "$pattern" -test.benchtime 0.5s
}

for ((round = 1; round <= rounds; round++)); do
	echo "bench: round $round of $rounds" >&2
	measure stock bench-stock 'Memory|PlainTUN|LongFat'
	measure off bench-fork 'Memory|PlainTUN'
	measure full bench-fork 'Memory|PlainTUN|LongFat|EndpointAck|Relay'
	measure linux bench-fork Relay
	for subject in slirp4netns pasta; do
		# Some versions of pasta reset a connection under this load.
		measure "$subject" bench-fork Relay 2>/dev/null || { echo; echo "bench: $subject failed, and has a sample less" >&2; }
	done
	echo "tcp: full"
	"$bin/congestion.test" -test.run None -test.bench Ack -test.benchtime 0.2s
done >"$results"
# These are slow, and their differences dwarf the noise.
{
	measure off bench-fork EndpointAck
	measure full bench-fork Crowd
} >>"$results"

GOWORK=off "${GO:-go}" run "$benchstat" -col tcp "$results"
