package main

import (
	"testing"

	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild/patched"
)

func TestMain(m *testing.M) { rebuild.Test(m) }

func TestPatched(t *testing.T) {
	if !patched.Patched() {
		t.Error("the test runs on unpatched gVisor")
	}
}

func TestFailing(t *testing.T) { t.Error("fails on purpose") }
