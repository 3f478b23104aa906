package chaos

import (
	"fmt"
	"strings"
	"testing"

	"gvisor.dev/gvisor/pkg/refs"

	"github.com/uto-stack/uto-stack/internal/toolchain/rebuild"
)

func TestMain(m *testing.M) {
	refs.SetLeakMode(refs.LeaksPanic)
	rebuild.Test(m)
}

// leakedBuffers reports the segments and packet buffers that were never freed.
func leakedBuffers() (err error) {
	defer func() {
		if report := recover(); report != nil {
			lines := strings.SplitN(fmt.Sprint(report), "\n", 4)
			err = fmt.Errorf("leak: %s", strings.Join(lines[:min(len(lines), 3)], "; "))
		}
	}()
	refs.DoRepeatedLeakCheck()
	return nil
}
